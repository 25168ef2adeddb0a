import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import spatialregret as sr
from spatialregret.io.models.matpower import read_case
from spatialregret.io.models.network import Network
from spatialregret.io.plants import read_plant_like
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


@pytest.mark.parametrize(
    "code",
    [
        "if true mpc.branch(2,11)=0; end",
        "if(true)mpc.branch(2,11)=0; end",
        "if 0, else mpc.branch(2,11)=0; end",
        "if 0, elseif a == 1 mpc.bus(3, 2) = 4; end",
        "for k=1:2 mpc.branch(k,4)=1; end",
        "while go mpc.branch = []; end",
        "try mpc.branch(2,:)=[]; catch, end",
        "switch n, case 1 mpc.branch(2,11)=0; end",
        "switch n, otherwise mpc.baseMVA = 10; end",
        "do mpc.branch(2,4) *= 2; until true",
        "if a if b, end, mpc.branch = [10 20 0 1 0 0 0 0 0 0 1]; end",
        "if a, return; end, mpc.branch = [10 20 0 1 0 0 0 0 0 0 1];",
        "mpc.branch(2,4) += 1;",
        "mpc.branch(2,4)++;",
        "++mpc.branch(2,4);",
        "mpc.branch(mpc.branch(:,1) == 20, 11) = 0;",
        "mpc.('branch')(2,11) = 0;",
        "mpc(1).branch(2,11) = 0;",
        "mpc . branch(2,11) = 0;",
        "[a, mpc.branch] = deal(1, []);",
        "[a, mpc] = convert(1);",
        "a = mpc.branch(2,11) = 0;",
        "disp(mpc.branch(2,11) = 0);",
        "eval('mpc.branch(2,11)=0');",
        "a = evalc('mpc.branch(2,11)=0');",
        "load other.mat",
        "run('outage.m')",
        "apply_outage",
        "if true apply_outage; end",
        "PD = 2; mpc.bus(:, PD) = 4;",
        "trip(); function trip(), mpc.branch(2,11) = 0; end, end",
    ],
)
def test_code_that_may_change_the_network_is_refused_wherever_it_stands(read, code):
    with pytest.raises(sr.InputError, match="line 14: this code changes the network"):
        read(CASE + code)


@pytest.mark.parametrize(
    "code",
    [
        "if nargout == 0 disp(mpc.branch); end",
        "if mpc.baseMVA ~= 100, warning('base'); end",
        "for k = 1:3 mpc.gen(k, end) = 0; end",
        "define_constants; load = mpc.bus(:, PD); fprintf('%d', load)",
        "branch = mpc.branch; branch(2, 11) = 0;",
        "mpc.if.map = [1 -2];",
        "function mpc = other\nmpc.branch = [10 20 0 1 0 0 0 0 0 0 1];",
        "end\nfunction mpc = other\nmpc.branch = [10 20 0 1 0 0 0 0 0 0 1];\nend",
    ],
)
def test_code_that_leaves_the_network_alone_is_passed_over(read, code):
    assert read(CASE + code) == EXPECTED


def test_only_the_functions_own_output_counts(read, caplog):
    assert read(CASE + "new.branch = [1 9 0 0.5 0 0 0 0 0 0 1 -360 360];") == EXPECTED
    assert "line 14: ignoring new.branch" in caplog.text


def test_a_case_of_version_1_returns_its_tables_one_by_one(read):
    text = CASE.replace("mpc.", "").replace("mpc =", "[baseMVA, bus, gen, branch] =")
    assert read(text + "mpc.branch = [];") == EXPECTED
    with pytest.raises(sr.InputError, match="line 14: this code changes"):
        read(text + "if 1 branch(2, 11) = 0; end")


def test_an_expression_cannot_shift_the_columns(read):
    with pytest.raises(sr.InputError, match="line 11: this branch row holds an expression"):
        read(CASE.replace("\t0.1\t", "\t0.1 * 2\t").replace("\t0.2\t", "\t0.2 * 2\t"))


@pytest.mark.parametrize("field", ["dcline", "Branch", "branchdc"])
def test_other_tables_of_a_case_are_named(read, tmp_path, caplog, field):
    assert read(CASE + f"mpc.{field} = [10 400 1];\nmpc.gen = [10 0];\nmpc.spare = [];") == EXPECTED
    tables = {"bus": [[1, 3], [2, 1]], "branch": [[1, 2, 0, 0.1, 0, 0, 0, 0, 0, 0, 1]], "gen": [[1, 0]]}
    savemat(tmp_path / "case.mat", {"mpc": tables | {field: [[1, 2, 1]]}})
    assert sr.read_plant(tmp_path / "case.mat").nodes == (1, 2)
    assert caplog.text.count(f"leaving out {field}.") == 2


@pytest.mark.parametrize("base", ["10", "1e3 / 100", "own"])
def test_the_plant_does_not_depend_on_the_cases_power_base(tmp_path, caplog, base):
    caplog.set_level("INFO")
    text = CASE.replace("mpc.baseMVA = 100", f"own = 10; mpc.baseMVA = {base}")
    (path := tmp_path / "case.m").write_text(text.replace("0.1\t", "0.01\t").replace("0.2", "0.02"), "utf-8")
    expected = sr.swing(EXPECTED.graph, EXPECTED.couplings)
    np.testing.assert_allclose(sr.read_plant(path).A, expected.A)
    assert "per unit on 100 MVA; the reactances of case.m were converted from 10 MVA" in caplog.text
    on_own_base = sr.read_plant(path, base_mva=10)
    assert on_own_base.grid.lines[0, 1] == pytest.approx(100)
    for nominal in (expected, on_own_base):
        np.testing.assert_allclose(read_plant_like(path, nominal).A, nominal.A)


def test_islands_are_named(tmp_path, caplog):
    (tmp_path / "case.m").write_text(CASE.replace("1\t-360\t360;\n]", "0\t-360\t360;\n]"), "utf-8")
    assert sr.read_plant(tmp_path / "case.m").nodes == (10, 20, 400)
    assert "2 islands: no line in service joins bus 400" in caplog.text
