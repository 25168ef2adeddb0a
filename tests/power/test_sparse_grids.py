"""A grid that stays sparse, against the same grid in dense matrices."""

import json
from pathlib import Path

import numpy as np
import pytest

import spatialregret as sr
from spatialregret.model import dense_models
from spatialregret.power import forced
from spatialregret.power.engine import bundled_case
from tests.power.cases import FILES, grid

WECC = {"actuators": "best:4"}
GREAT_BRITAIN = {"actuator": "battery", "actuators": "best:4", "input_cost": 0.1}


@pytest.fixture
def never_dense(monkeypatch):
    monkeypatch.setattr(dense_models, "_dense_model", lambda _: pytest.fail("The plant was made dense."))


def listed(modes):
    return np.array([[each.hertz, each.damping] for each in modes])


@pytest.mark.parametrize(
    ("name", "options"), [("wecc", WECC), pytest.param("gb", GREAT_BRITAIN, marks=pytest.mark.slow)]
)
def test_both_paths_give_the_same_study(name, options, never_dense):
    plant, dense = grid(name, matrices="sparse", **options), grid(name, **options)
    assert plant.stays_sparse and not dense.stays_sparse
    assert [plant.signal_names(each) for each in "wuzy"] == [dense.signal_names(each) for each in "wuzy"]
    before = sr.modes(plant)
    assert len(before) >= 20 and listed(before) == pytest.approx(
        listed(sr.modes(dense)[: len(before)]), abs=1e-7
    )

    designs = sr.design_study(plant, structure="static", tol=0.02, min_disk_margin=0.67, safe_defaults=False)
    ours = designs["regret"].evaluation
    theirs = sr.evaluate(
        dense, designs["regret"].controller, oracle=designs["oracle"].controller.to_statespace()
    )
    assert theirs.stable and ours.regret == pytest.approx(theirs.regret, rel=2e-3)
    assert abs(ours.h2_squared - theirs.h2_squared) <= ours.error("h2_squared") + 1e-5 * theirs.h2_squared
    assert ours.hinf_squared == pytest.approx(theirs.hinf_squared, rel=2e-3)
    assert ours.robustness.least_margin == pytest.approx(theirs.robustness.least_margin, rel=1e-3)
    assert sr.MaxFrequencyDip(1).measure(ours) == pytest.approx(
        sr.MaxFrequencyDip(1).measure(theirs), rel=2e-3
    )
    after, wanted = sr.modes(designs["regret"])[:10], sr.modes(dense, designs["regret"])[:10]
    assert listed(after) == pytest.approx(listed(wanted), abs=1e-4)
    assert [each.leading for each in after] == [each.leading for each in wanted]


@pytest.mark.parametrize(
    "options", [{}, {"dt": 0}, {"actuator": "battery", "actuators": (7,), "sensors": ("angle:1:3",)}]
)
def test_a_program_that_reads_the_matrices_gets_them(options):
    plant, dense, omega = (
        grid("kundur", matrices="sparse", **options),
        grid("kundur", **options),
        np.array([0.02, 0.2]),
    )
    wanted = dense.frequency_response(omega)
    assert plant.frequency_response(omega) == pytest.approx(wanted, rel=1e-3, abs=1e-4 * np.abs(wanted).max())
    by_matrices = np.array(
        [plant.to_statespace()(np.exp(1j * each) if plant.dt else 1j * each) for each in omega]
    )
    assert by_matrices == pytest.approx(wanted, abs=1e-6 * np.abs(wanted).max())
    assert len(plant.A) == plant.count("x")


def test_a_limit_on_a_voltage_holds_in_an_outage(never_dense):
    plant, dense = grid("kundur", matrices="sparse"), grid("kundur")
    limit = sr.MaxGain(0.055, inputs="load", outputs="voltage_3", band=(0.3, 2))
    design = sr.synthesize(
        plant,
        sr.H2(),
        structure="filters:1",
        tol=0.01,
        requirements=limit,
        scenarios=[sr.outage(plant, "7:8")],
    )
    measured = max(
        limit.measure(sr.evaluate(each, design.controller)) for each in (dense, sr.outage(dense, "7:8"))
    )
    assert design.scenarios[1].evaluation.measurement.plant.stays_sparse
    assert 0.97 * limit.limit < measured <= limit.limit * (1 + 1e-4)
    assert design.compliance[0].value == pytest.approx(measured, rel=1e-3)


def test_the_commands_keep_it_sparse_from_the_file_to_the_stabilizers(cli, never_dense):
    files = list(map(bundled_case, FILES["kundur"][::-1]))
    line = "design --matrices sparse --structure pss --objective h2 --tol 0.05 --out run --dynamics"
    assert cli(line, *files).status == 0
    for line in (
        "export run --what stabilizers --to tuned.dyr",
        "evaluate run",
        "simulate run --dt 0.01 --to z.csv",
    ):
        assert cli(line).status == 0
    tuned = sr.modes(sr.read_plant(files[1], dynamics="tuned.dyr"))[0]
    assert json.loads(Path("run/result.json").read_text())["min_damping"] == pytest.approx(
        tuned.damping, abs=1e-6
    )


def test_the_command_gives_the_same_modes(cli):
    files = list(map(bundled_case, FILES["wecc"][::-1]))
    dense = json.loads(cli("modes --top 3 --json --dynamics", *files).out)["open loop"]
    run = cli("modes --top 3 --json --matrices sparse --dynamics", *files)
    assert "only its least damped modes" in run.err
    for ours, theirs in zip(json.loads(run.out)["open loop"][:3], dense[:3], strict=True):
        assert ours["damping"] == pytest.approx(theirs["damping"])
        assert (ours["leading"], ours["opposing"]) == (theirs["leading"], theirs["opposing"])


@pytest.mark.parametrize("matrices", ["dense", "sparse"])
def test_a_floor_leaves_out_the_mode_that_a_battery_cannot_move(matrices):
    """A battery at machine 1 hardly shows in the swing of machine 3 against 4, at 8.86%."""
    plant = grid("kundur", actuator="battery", actuators=(1,), input_cost=0.1, matrices=matrices)
    design = sr.synthesize(plant, sr.H2(), structure="filters:1", tol=0.02, caps=sr.Caps(min_damping=0.095))
    first, second = sr.modes(grid("kundur", actuator="battery", actuators=(1,), input_cost=0.1), design)[:2]
    assert (first.leading, first.opposing) == ((3,), (4,)) and first.damping < 0.095 <= second.damping + 1e-4
    assert any("cannot move: 1.14 Hz at 8.86% (machines 3, 4)" in each for each in design.warnings)
    assert design.compliance[0].where.endswith(f"EXCEPT 1 unmoved mode, at {first.damping:.2%}")


def test_a_floor_takes_a_band():
    options = {"structure": "static", "tol": 0.02, "safe_defaults": False, "caps": sr.Caps(min_damping=0.12)}
    plant = grid("kundur", actuator="battery", actuators=(4,), input_cost=3.0)
    found = sr.modes(sr.design_study(plant, "h2", damping_band="0.3:0.9", **options)["h2"])
    assert min(each.damping for each in found if 0.3 < each.hertz < 0.9) == pytest.approx(0.12, rel=0.02)
    assert found[0].damping < 0.1
    with pytest.raises(sr.InputError, match="Give that too"):
        sr.design_study(plant, "h2", damping_band="0.3:0.9")


def test_a_sketch_finds_the_same_worst_forced_oscillation(monkeypatch):
    exact = sr.forced_response(grid("wecc", **WECC))
    monkeypatch.setattr(forced, "_MANY_MACHINES", 10)
    sketched = sr.forced_response(grid("wecc", **WECC))
    assert sketched.worst == pytest.approx(exact.worst)
    assert np.sqrt(np.mean(np.log(sketched.gains / exact.gains) ** 2)) < 0.15
    known = np.isfinite(sketched.swings)
    assert sketched.swings[known] == pytest.approx(exact.swings[known])
