"""One study gives the same controllers in Python, by flags and from a problem file."""

from pathlib import Path

import numpy as np
import pytest

import spatialregret as sr
from spatialregret.io.runs import load_study
from spatialregret.power.engine import bundled_case

STUDIES = {
    "convex": (
        {"watch": [1], "order": 2, "caps": sr.Caps(h2_excess=0.01)},
        "--watch 1 --order 2 --max-h2-excess 0.01",
        "[oracle]\nwatch = [1]\n[options]\norder = 2\n[caps]\nh2_excess = 0.01\n",
    ),
    "fixed structure": (
        {"links": [(1, 3)], "order": 2, "structure": "static"},
        "--link 1:3 --order 2 --structure static",
        '[oracle]\nlinks = [[1, 3]]\n[options]\norder = 2\nstructure = "static"\n',
    ),
}


def response(design):
    return design.controller.to_statespace()(np.exp(0.3j))


@pytest.mark.parametrize(("keywords", "flags", "tables"), STUDIES.values(), ids=STUDIES)
def test_python_flags_and_a_problem_file_give_the_same_controllers(cli, keywords, flags, tables):
    Path("study.toml").write_text(f'model = "five.npz"\nobjectives = ["regret"]\n{tables}')
    assert cli(f"design five.npz {flags} --out flags").status == 0
    assert cli("design study.toml --out file").status == 0
    designs = sr.design_study(sr.read_plant("five.npz"), "regret", **keywords)
    for folder in ("flags", "file"):
        saved = load_study(folder).designs
        assert list(saved) == list(designs) == ["regret", "h2", "oracle"]
        for name, design in designs.items():
            np.testing.assert_allclose(response(saved[name]), response(design), atol=1e-9)


def test_a_study_is_the_designs_that_one_would_make_by_hand(five_bus):
    oracle = sr.synthesize(five_bus, sr.H2(), graph=five_bus.graph.watching(1), order=2)
    by_hand = sr.synthesize(five_bus, sr.Regret(oracle))
    planned = sr.design_study(five_bus, watch=[1], order=2)["regret"]
    assert planned.value == pytest.approx(by_hand.value, rel=1e-3)


def test_a_grid_gets_filters_with_a_washout_in_python_as_from_the_command(cli):
    case = bundled_case("kundur/kundur_full.xlsx")
    assert cli("design --objective h2 --structure filters:1 --out run", str(case)).status == 0
    design = sr.design_study(sr.read_plant(case), "h2", structure="filters:1")["h2"]
    assert design.controller.structure.washout
    np.testing.assert_allclose(response(sr.load_design("run")), response(design), rtol=1e-6, atol=1e-9)


def test_an_unknown_keyword_is_named(five_bus):
    with pytest.raises(sr.InputError, match=r"ordr is no option of a study.*order"):
        sr.design_study(five_bus, ordr=2)
