"""Wide-area damping control on the cases that ship with ANDES, each from reading the case on."""

import numpy as np

import spatialregret as sr
from benchmarks.harness import check, measure, print_table
from tests.power.cases import all_links, grid, oracle

# H2 squared, H-infinity squared and regret, as another implementation found them.
_KNOWN = {
    ("kundur", False): (0.06827, 0.768, 0.414),
    ("kundur", True): (0.04297, 0.406, 0.0562),
    ("ieee39", False): (0.05988, 0.261, 0.0694),
    ("ieee39", True): (0.05814, 0.218, 0.00482),
    ("wecc", False): (0.11664, 0.354, 0.0629),
}
_FAULT, _BATTERIES = (4, 1.0, 1.1), 20


def designs() -> bool:
    """Each objective, without links and with all."""
    rows, met = [], True
    for (name, linked), known in _KNOWN.items():
        found = measure(_designs, name, linked).result
        rows.append(
            [
                name,
                "all" if linked else "none",
                *(f"{value:.4g} in {seconds:.2g} s" for value, seconds in found),
            ]
        )
        met &= all(value <= 1.02 * theirs for (value, _), theirs in zip(found, known, strict=True))
    print_table(["case", "links", "H2 squared", "H-infinity squared", "regret"], rows)
    return check("every design is within 2% of the best known", met)


def wecc() -> bool:
    """Regret with a floor on the damping, and then a fault in the nonlinear grid."""
    run = measure(_wecc)
    seconds, best, regret, h2_regret, damping, late = run.result
    print_table(
        [
            "oracle's H2 squared",
            "regret",
            "the H2 design's",
            "least damping",
            "late swing energy",
            "time",
            "memory",
        ],
        [
            [
                f"{best:.5g}",
                f"{regret:.4g}",
                f"{h2_regret:.4g}",
                f"{damping:.2%}",
                f"{late[0]:.3g} against {late[1]:.3g}",
                f"{seconds:.0f} s",
                run.cells[1],
            ]
        ],
    )
    met = [
        check(
            "10% damping, with at most half of the H2 design's regret",
            damping >= 0.1 and regret <= h2_regret / 2,
        ),
        check("the fault settles", late[0] < late[1] / 10),
        check("the design takes under 2 minutes and 2 GB", seconds < 120 and run.gigabytes < 2),
    ]
    return all(met)


def great_britain() -> bool:
    """Batteries beside the twenty heaviest machines."""
    run = measure(_great_britain)
    print_table(
        ["H2 squared, open loop", "with batteries", "time", "memory"],
        [[*(f"{each:.5g}" for each in run.result), *run.cells]],
    )
    open_loop, value = run.result
    met = [
        check("the batteries save at least 2.5% of H2 squared", value <= 0.975 * open_loop),
        check("the design takes under 10 minutes and 8 GB", run.seconds < 600 and run.gigabytes < 8),
    ]
    return all(met)


def _designs(name: str, linked: bool) -> list[tuple[float, float]]:
    plant = grid(name)
    graph, goals = all_links(plant) if linked else None, (sr.H2(), sr.Hinf(), sr.Regret(oracle(name)))
    return [
        (each.value, each.seconds)
        for each in (sr.synthesize(plant, goal, graph=graph, structure="filters") for goal in goals)
    ]


def _wecc() -> tuple[float, float, float, float, float, list[float]]:
    plant, best = grid("wecc"), oracle("wecc")
    design = sr.synthesize(plant, sr.Regret(best), structure="filters", caps=sr.Caps(min_damping=0.1))
    h2 = sr.evaluate(plant, sr.synthesize(plant, sr.H2(), structure="filters"), oracle=best)
    runs = [sr.simulate_grid(each, faults=[_FAULT]) for each in (design, plant)]
    late = [np.inf if run.failure else run.swing_energy(10.0) for run in runs]
    return (
        best.seconds + design.seconds,
        best.value,
        design.value,
        h2.regret,
        sr.modes(design)[0].damping,
        late,
    )


def _great_britain() -> tuple[float, float]:
    machines = grid("gb", actuator="battery", actuators=(2,)).machines
    buses = tuple(dict.fromkeys(machines.buses[each] for each in np.argsort(-machines.inertia)))[:_BATTERIES]
    plant = grid("gb", actuator="battery", actuators=buses, input_cost=0.1)
    return sr.evaluate(plant, 0 * plant.D22.T).h2_squared, sr.synthesize(
        plant, sr.H2(), structure="filters"
    ).value
