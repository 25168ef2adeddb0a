"""Requirements that cannot all be met: soft ones give way, and hard ones are named."""

import json
from pathlib import Path

import pytest

import spatialregret as sr
from tests.margins import judged, least_margin

# Under the gain k its pole is at 1.5 - k.
UNSTABLE = sr.Plant(1.5, [[1, 0]], 1, [[1], [0]], 1, D12=[[0], [1]], D21=[[0, 1]])
# Under the gain k its pole is at 0.9 - k.
STABLE = sr.Plant(0.9, 1, 1, [[1], [0]], 1, D12=[[0], [3]])
FORMS = pytest.mark.parametrize("form", [{"structure": "static"}, {"order": 12}], ids=["local", "convex"])


def best_static_margin():
    return max(
        min(1 / abs((z - 1.5) / (z - 1.5 + k / 1000) - 0.5) for z in (1, -1)) for k in range(501, 2500)
    )


def test_a_soft_margin_that_is_out_of_reach_is_loosened_with_a_warning():
    design = sr.synthesize(
        UNSTABLE, sr.H2(), structure="static", requirements=sr.MinDiskMargin(1.5, soft=True)
    )
    assert (
        0.94 * best_static_margin() <= least_margin(judged(UNSTABLE, design)) <= best_static_margin() * 1.001
    )
    assert design.compliance[0].is_met is False
    assert "soft requirement could not be met" in design.warnings[-1]


@FORMS
def test_a_soft_requirement_that_can_be_met_is(form):
    hard, soft = (
        sr.synthesize(STABLE, sr.H2(), requirements=sr.MaxGain(0.1, "y", "u", soft=each), **form)
        for each in (False, True)
    )
    assert soft.compliance[0].is_met
    assert soft.value == pytest.approx(hard.value)


@FORMS
def test_a_soft_requirement_gives_way_to_a_hard_one(form):
    hard, soft = sr.MaxGain(0.5, "w", "u"), sr.MaxGain(1.0, "w", "y", soft=True)
    design = sr.synthesize(STABLE, sr.H2(), requirements=[hard, soft], **form)
    loop = judged(STABLE, design)
    assert loop.gains("w", "u", loop.grid()).max() <= 0.5
    # At rest, y = 10 (w + u). So no controller gets under 5.
    assert 5 <= design.compliance[1].value <= 5.05


@FORMS
def test_hard_requirements_that_conflict_are_named_with_the_nearest_design(form):
    asked = [sr.MaxGain(0.5, "w", "u"), sr.MaxGain(3.0, "w", "y")]
    with pytest.raises(
        sr.InfeasibleError, match="Each can be met alone, so gain from w to u and gain from w to y conflict"
    ) as caught:
        sr.synthesize(STABLE, sr.H2(), requirements=asked, **form)
    # Both miss by the same factor f, where 3 f = 10 (1 - 0.5 f).
    nearest = caught.value.nearest
    assert [each.value / each.limit for each in nearest.compliance] == pytest.approx([1.25, 1.25], rel=0.02)
    assert judged(STABLE, nearest).stable
    assert "only the nearest controller" in nearest.warnings[0]


def test_the_command_keeps_the_nearest_controller_apart(cli):
    sr.export(UNSTABLE, "unstable.npz")
    failed = cli("design unstable.npz --objective h2 --structure static --min-disk-margin 1.5 --out run")
    assert failed.status == 1
    assert "where 1.5 was asked" in failed.err
    assert not Path("run/design.npz").exists()
    (listed,) = json.loads(Path("run/nearest/result.json").read_text())["requirements"]
    assert (listed["met"], listed["value"]) == (False, pytest.approx(best_static_margin(), rel=0.01))
    assert sr.load_design("run/nearest").compliance[0].value == pytest.approx(listed["value"])
