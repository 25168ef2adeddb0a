"""L1 design: operator splitting, beside HiGHS on the paper's linear program."""

from collections.abc import Iterator

import spatialregret as sr
from benchmarks.harness import check, measure, print_table
from spatialregret.model.paper import paper_buses

ORDER = 40  # the paper's
CHAINS = (5, 6)
HIGHS_SECONDS = 600.0


def chains() -> bool:
    """Chains of the paper's buses. HiGHS gets ten minutes for each.

    Each side warms up on two nodes. Ours stops at a gap of 0.1%, and HiGHS at its own optimality tolerance,
    which is set to the same.
    """
    ratios, excesses = [], []

    def rows() -> Iterator[list[object]]:
        for nodes in CHAINS:
            ours, theirs = (
                measure(
                    _l1_design,
                    paper_buses(sr.Graph.chain(nodes)),
                    ORDER,
                    warm_up=(paper_buses(sr.Graph.chain(2)), 5),
                ),
                measure(_highs, nodes, ORDER, warm_up=(2, 5)),
            )
            (value, gap), (optimum, message) = ours.result, theirs.result
            if optimum is None:
                yield [nodes, f"{value:.6g}", f"{gap:.3%}", *ours.cells, message, *theirs.cells, "-"]
                return
            ratios.append(theirs.seconds / ours.seconds)
            excesses.append(value / optimum - 1)
            yield [
                nodes,
                f"{value:.6g}",
                f"{gap:.3%}",
                *ours.cells,
                f"{optimum:.6g}",
                *theirs.cells,
                f"{ratios[-1]:.0f}",
            ]

    print_table(
        ["nodes", "our L1", "gap", "time", "memory", "HiGHS's L1", "time", "memory", "times faster"], rows()
    )
    same = check("our L1 is within 0.1% of HiGHS's, or under it", max(excesses) <= 1e-3)
    return check("30 times faster on the longest chain that HiGHS solves", ratios[-1] >= 30) and same


def sixteen_bus() -> bool:
    """The sixteen-bus L1 design at the default settings."""
    run = measure(_l1_design, sr.sixteen_bus(), 20)
    value, gap = run.result
    print_table(["sixteen-bus L1", "gap", "time", "memory"], [[f"{value:.6g}", f"{gap:.3%}", *run.cells]])
    return check(
        "at most 83.28, to a 0.1% gap, in 1 GB", value <= 83.28 and gap <= 1e-3 and run.gigabytes < 1
    )


def _l1_design(plant: sr.Plant, order: int) -> tuple[float, float | None]:
    design = sr.synthesize(plant, sr.L1(), order=order)
    return design.value, design.gap


def _highs(nodes: int, order: int) -> tuple[float | None, str]:
    from tests.peers import system_level_l1

    plant = paper_buses(sr.Graph.chain(nodes))
    return system_level_l1(plant, plant.graph.delays, order, time_limit=HIGHS_SECONDS, gap=1e-3)
