import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spatialregret as sr
from spatialregret.io.models.matpower import read_case
from spatialregret.io.models.network import Network
from tests.support import CASES

CASE = """function mpc = three
% A grid near Zürich.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
\t10\t3\t0\t0\t0\t0\t1\t1\t0\t20\t1\t1.1\t0.9;
\t20\t1\t0\t0\t0\t0\t1\t1\t0\t20\t1\t1.1\t0.9;
\t400\t1\t0\t0\t0\t0\t1\t1\t0\t20\t1\t1.1\t0.9;
];
mpc.branch = [
\t10\t20\t0\t0.1\t0\t0\t0\t0\t0\t0\t1\t-360\t360;
\t20\t400\t0\t0.2\t0\t0\t0\t0\t0\t0\t1\t-360\t360;
];
"""
LAST_LINE = "\t20\t400\t0\t0.2\t0\t0\t0\t0\t0\t0\t1\t-360\t360;"
EXPECTED = Network([10, 20, 400], {(10, 20): 10.0, (20, 400): 5.0})


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "case.m").write_bytes(text.encode(encoding))
        return read_case(tmp_path / "case.m")

    return read


def with_branch(*cells):
    return CASE.replace(LAST_LINE, f"{LAST_LINE}\n{' '.join(map(str, cells))} -360 360;")


def test_labels_and_couplings_reach_the_plant(tmp_path):
    (tmp_path / "case.m").write_text(CASE, encoding="utf-8")
    plant = sr.read_plant(tmp_path / "case.m", dt=0.01)
    assert plant.nodes == (10, 20, 400)
    np.testing.assert_allclose([plant.A[1, 2], plant.A[3, 4], plant.A[1, 4]] / plant.B2[1, 0], [10, 5, 0])


@pytest.mark.parametrize(
    "text",
    [
        CASE.replace(LAST_LINE, f"% 10 400 0 9 0 0 0 0 0 0 1 -360 360;\n{LAST_LINE} % a; b]"),
        CASE.replace(LAST_LINE, f"%{{\n10 400 0 9 0 0 0 0 0 0 1 -360 360;\n];\n%}}\n{LAST_LINE}"),
        CASE.replace("\t0.2\t", "\t0.2 ... it's the reactance ]\n\t"),
        CASE.replace(";\n\t", "; ").replace("\t", ", ").replace("[\n,", "["),
        CASE.replace("360;", "360").replace("0.2", "2D-1"),
        CASE.replace("\n", "\r\n"),
        CASE.replace("\n", "\r"),
        CASE.replace("mpc", "grid"),
        CASE.replace("mpc.", ""),
        CASE
        + "mpc.bus_name = {'50% ]';\n'it''s mpc.bus = [';\n\"{\"};\nmpc.gen(:, 2) = mpc.gen(:, 3)';\nend",
        CASE + "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;",
        CASE + "return;\nmpc.branch(1, 4) = 7;",
        with_branch(10, 400, 0, 0, 0, 0, 0, 0, 0, 0, 0),
    ],
)
def test_other_spellings_read_the_same(read, text):
    assert read(text) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_other_encodings_read_the_same(read, encoding):
    assert read(CASE, encoding) == EXPECTED


@given(st.text(st.characters(codec="utf-8", exclude_characters="\r\n")), st.integers(0, 12))
def test_no_comment_changes_the_result(tmp_path_factory, comment, line):
    lines = CASE.split("\n")
    lines[line] += f" % {comment}"
    path = tmp_path_factory.mktemp("case") / "case.m"
    path.write_text("\n".join(lines), encoding="utf-8")
    assert read_case(path) == EXPECTED


def test_parallel_branches_add_and_taps_divide(read):
    assert read(with_branch(20, 10, 0, -0.5, 0, 0, 0, 0, 0.8, 0, 1)).couplings[10, 20] == pytest.approx(
        10 - 2.5
    )


def test_an_isolated_bus_takes_its_branches_with_it(read):
    assert read(CASE.replace("400\t1", "400\t4")) == Network([10, 20], {(10, 20): 10.0})


def test_reactances_in_ohms_are_converted():
    # The first branch of case33bw has 0.047 ohm, at 12.66 kV and 10 MVA.
    assert read_case(CASES / "case33bw.m").couplings[1, 2] == pytest.approx(12.66**2 / 10 / 0.047)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CASE.replace("0.2", "NaN"), "line 12: the reactance is 'NaN'"),
        (CASE.replace("0.2", "1/5"), "line 12: the reactance is '1/5'"),
        (CASE.replace("0.2", "0"), "line 12: the branch 20 - 400 has zero reactance"),
        (CASE.replace("0.2", "0,2"), "line 12: this branch row has 14 columns"),
        (CASE.replace("20\t400", "20\t401"), "line 12: the branch ends at bus 401"),
        (CASE.replace("\t400\t1", "\t20\t1"), "line 8: bus 20 appears twice"),
        (CASE + "mpc.branch(:, 4) = 2 * mpc.branch(:, 4);", "line 14: this code changes the network"),
        (CASE + "mpc = scale_impedances(mpc);", "line 14: this code changes the network"),
        (CASE + "if 0\nmpc.branch = [];\nend", "line 15: this code changes the network"),
        (CASE[:-3] + "]';", "line 10: this code changes the network"),
        (CASE[:-20], "line 10: a bracket opens here and never closes"),
        ("disp('hello')", r"no table mpc\.bus"),
    ],
)
def test_what_cannot_be_read_for_sure_is_refused_with_its_line(read, text, message):
    with pytest.raises(sr.InputError, match=rf"case\.m: .*{message}"):
        read(text)
