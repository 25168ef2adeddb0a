"""Work that is too large is refused before it starts, with advice that the command can follow."""

import re
import tracemalloc
from pathlib import Path

import pytest

import spatialregret as sr
from spatialregret import _memory
from spatialregret.io import archive, runs
from spatialregret.io.problem import ProblemFile
from tests.support import CASES
from tests.surface import command_line

HUGE = 10**10
LARGE_GRID = CASES / "case13659pegase.m"


@pytest.fixture
def with_run(cli, regret_design):
    sr.save_design(regret_design, "run")
    return cli


def advised(run, line):
    """The options that a refusal names. The command must have them all."""
    assert (run.status, run.out) == (2, "")
    options = set(re.findall(r"--[a-z-]+", run.err.splitlines()[-1]))
    assert options <= set(command_line()[line.split()[0]])
    return options


@pytest.mark.parametrize(
    ("line", "option"),
    [
        *((f"design five.npz --out new --objective {each}", "--order") for each in ("h2", "regret", "l1")),
        ("design five.npz --out new --objective h2 --method admm", "--order"),
        ("design five.npz --out new", "--preview"),
        ("design five.npz --out new --objective peak-regret --exact", "--window"),
        ("design five.npz --out new --objective h2", "--workers"),
        ("links five.npz", "--order"),
        ("evaluate run", "--support"),
        ("evaluate run", "--window"),
        *(
            (f"simulate run --to z.csv --disturbance {kind}", "--steps")
            for kind in ("impulse", "noise", "sines:0.1", "worst", "worst-gain", "worst-peak", "w.csv")
        ),
    ],
)
def test_a_huge_option_is_refused_by_its_name(with_run, line, option):
    Path("w.csv").write_text("w1,w2,w3,w4,w5\n1,0,0,0,0\n")
    run = with_run(f"{line} {option} {HUGE}")
    assert "GB of memory" in run.err and advised(run, line) - {"--radius"} == {option}
    assert not Path("new").exists() and not Path("z.csv").exists()


@pytest.mark.parametrize(
    "line",
    [
        "design five.npz --out new --objective h2 --order 2 --radius",
        "design five.npz --out new --objective h2 --order 6 --tol 0.1 --method admm --radius",
        "links five.npz --order 2 --top",
        "links five.npz --order 2 --choose",
    ],
)
def test_a_huge_option_that_costs_nothing_is_taken(cli, line):
    assert cli(f"{line} {HUGE}").status == 0


def test_the_advice_can_be_followed(cli):
    line = "design five.npz --out new --order 2"
    flags = re.search(r"With (--.*) it needs", cli(f"{line} --preview {HUGE}").err)[1]
    assert cli(f"{line} {flags}").status == 0


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("design --out new", {"--watch", "--link"}),
        ("design --out new --objective l1", {"--method", "--radius"}),
        ("design --out new --objective h2 --radius 1000", {"--radius", "--order"}),
        ("design --out new --objective peak-regret --method admm --radius 1 --order 2",
         {"--watch", "--link"}),
        ("design --out new --objective h2 --method admm --radius 1000", {"--radius", "--order"}),
        ("design --out new --objective l1 --method admm --radius 1 --order 2 --watch auto", {"--watch"}),
        ("design --out new --objective h2 --method admm --radius 1 --order 2 --oracle clairvoyant",
         {"--watch", "--link"}),
        ("links", set()),
    ],
)  # fmt: skip
def test_a_large_grid_is_refused_before_anything_dense_is_built(cli, monkeypatch, large_grid, line, options):
    monkeypatch.setattr(_memory, "available_bytes", lambda: 16e9)
    monkeypatch.setattr(ProblemFile, "plant", lambda _: large_grid)
    tracemalloc.start()
    try:
        run = cli(line, str(LARGE_GRID))
        _, most = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert advised(run, line) == options and "GB of memory" in run.err
    assert most < 13_659**2  # less than a byte for each pair of buses


@pytest.fixture(scope="module")
def large_grid():
    """Read once, since tracing the memory slows the reader."""
    return sr.read_plant(LARGE_GRID)


@pytest.mark.parametrize("line", ["trade-off run --values 0.1 --to curve.csv", "export run --to K.npz"])
def test_a_run_too_large_for_this_machine_is_to_be_designed_again(with_run, monkeypatch, line):
    def small_machine(folder):
        study = load_study(folder)
        monkeypatch.setattr(_memory, "_ALWAYS_FITS", 0)
        monkeypatch.setattr(_memory, "available_bytes", lambda: 1e4)
        return study

    load_study = archive.load_study
    monkeypatch.setattr(archive, "load_study", small_machine)
    monkeypatch.setattr(runs, "load_study", small_machine)
    run = with_run(line)
    assert advised(run, line) == set() and "Design the run again" in run.err


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("design run/design.npz --out new", {"--order", "--radius", "--window"}),
        ("links run/design.npz", {"--order", "--radius"}),
        ("evaluate run", {"--support", "--window"}),
        ("simulate run --to z.csv", {"--steps"}),
        ("trade-off run --values 0.1 --to curve.csv", set()),
        ("report run", set()),
        ("nodes run", set()),
        ("export run --to K.npz", set()),
        ("demo", set()),
    ],
)
def test_a_failed_allocation_names_the_commands_own_options(with_run, monkeypatch, line, options):
    def fail(*_, **__):
        raise MemoryError

    monkeypatch.setattr(sr.Plant, "__init__", fail)
    run = with_run(line)
    assert "The memory ran out" in run.err and advised(run, line) == options


@pytest.mark.parametrize("option", ["support", "window"])
def test_the_bracket_is_refused_in_python_too(regret_design, option):
    with pytest.raises(sr.TooLargeError, match=f"`{option}`"):
        regret_design.evaluation.peak_regret(**{"support": 1, "window": 0, option: HUGE})
