"""What is printed while designs run."""

import json
import re
import threading
from pathlib import Path

import pytest

import spatialregret as sr
from spatialregret.cli import progress


def progress_lines(result):
    """All of stderr but the warnings that five unstable buses always get, of margins and of lost links."""
    lines = result.err.splitlines()
    return [line for line in lines if "Its disk margin" not in line and "after losing" not in line]


def test_the_demo_says_what_it_does_and_then_gives_each_measured_result(cli):
    introduction, results = cli("demo --out run").err.strip().split("\n\n")
    assert introduction.startswith("This demo") and "five buses" in introduction
    designs = json.loads(Path("run/result.json").read_text())["designs"]
    starts = {
        "oracle": "[3/7] oracle: H-infinity squared",
        "focused hinf": "[4/7] focused H-infinity design: H-infinity squared",
        "hinf": "[5/7] H-infinity design: H-infinity squared",
        "h2": "[6/7] H2 design: H2 squared",
        "regret": "[7/7] regret design: regret",
    }
    assert results.startswith("[1/7] unfocused oracle") and "\n[2/7] unfocused regret" in results
    assert [line.partition(", gap")[0] for line in results.splitlines()[2:]] == [
        f"{start} {designs[name]['value']:.6g} (optimal" for name, start in starts.items()
    ]


@pytest.fixture(autouse=True)
def _no_design_is_long(monkeypatch):
    """However busy the machine is."""
    monkeypatch.setattr(progress, "_FIRST_WAIT", 1e6)


@pytest.mark.parametrize("objective", ["hinf", "l1"])
def test_only_a_long_design_tells_its_method_and_where_it_stands(cli, monkeypatch, objective):
    line = f"design five.npz --objective {objective} --order 3 --out run --force"
    assert len(progress_lines(cli(line))) == 2

    iterated, remind = progress.DesignProgress.iterated, progress.DesignProgress.remind
    reminded = threading.Semaphore(0)

    def slow(self, step):
        """The first iteration lasts until a whole reminder has been printed."""
        iterated(self, step)
        if step.iteration == 0 and step.objective == objective:
            while reminded.acquire(blocking=False):
                pass
            assert reminded.acquire(timeout=60) and reminded.acquire(timeout=60)

    monkeypatch.setattr(progress.DesignProgress, "iterated", slow)
    monkeypatch.setattr(progress.DesignProgress, "remind", lambda self: (remind(self), reminded.release()))
    monkeypatch.setattr(progress, "_FIRST_WAIT", 0.01)
    monkeypatch.setattr(progress, "_LONGEST_WAIT", 0.01)
    lines = cli(line).err.splitlines()
    assert sum(f"The {objective} design has" in each and "method" in each for each in lines) == 1
    first = sr.load_design("run").history[0].value
    early = [each for each in lines if f" {first:.6g}" in each and each.startswith("[2/2]")]
    assert early and all(re.search(r"is still running after .* Not final: ", each) for each in early)


def test_a_terminal_gets_a_bar_and_keeps_the_results(cli, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    monkeypatch.setenv("COLUMNS", "120")
    err = cli("design five.npz --objective hinf --order 3 --out run").err
    assert "so far" in err and "━" in err and "unknowns" not in err
    assert f"H-infinity design: H-infinity squared {sr.load_design('run').value:.6g} (optimal" in err


def test_a_sweep_gives_a_line_for_each_cap(cli):
    assert cli("design five.npz --objective hinf --order 2 --out run").status == 0
    lines = progress_lines(cli("trade-off run --values 0.1,0.01 --to curve.csv"))
    rows = [row.split(",") for row in Path("curve.csv").read_text().splitlines()[1:]]
    assert [line.partition(" (")[0] for line in lines] == [
        f"[{position}/2] cap {row[0]}: H-infinity squared {float(row[1]):.6g}"
        for position, row in enumerate(rows, 1)
    ]
