"""Each script of the gallery runs, draws its picture, and shows what its page says."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

ROOT = Path(__file__).parent.parent


def paper_grid(energy, **_):
    assert energy["regret"][-1] < 0.55 * min(energy["h2"][-1], energy["hinf"][-1])


def wide_area_damping(runs, **_):
    before, after = (np.abs(run.swings[run.time > 6]).max() for run in runs.values())
    assert after < 0.15 * before


def platoon(designs, **_):
    values = [design.value for design in designs.values()]
    assert values == sorted(values)
    assert values == pytest.approx([design.global_bound for design in designs.values()], rel=1e-3)


def quadruple_tank(levels, **_):
    assert np.abs(levels["tuned PI"][-1]).max() < 0.01 * np.abs(levels["tuned gains"][-1]).max()


def measured_responses(rig, loop, **_):
    assert max(abs(loop.poles())) < 0.95 < max(abs(rig.poles()))


def large_grid(swings, **_):
    before, after = (swing[-50:].max() for swing in swings.values())
    assert after < 0.01 * before


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.stem)
def test_the_script_shows_what_the_gallery_says(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    globals()[script.stem](**runpy.run_path(str(script)))
    plt.close("all")
    assert plt.imread(f"{script.stem}.png").std() > 0.05
    page = (ROOT / "docs/gallery.md").read_text(encoding="utf-8")
    assert f"(../examples/{script.name})" in page and f"(gallery/{script.stem}.png)" in page
