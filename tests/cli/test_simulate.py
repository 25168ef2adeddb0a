import json
from pathlib import Path

import control
import numpy as np
import pytest
from matplotlib.image import imread

import spatialregret as sr
from tests.support import closed_loop


@pytest.fixture
def run(cli, regret_design):
    sr.save_design(regret_design, "run")
    return cli


def output(name="Z.csv"):
    return np.loadtxt(name, delimiter=",", skiprows=1, ndmin=2)


@pytest.mark.parametrize(
    "write",
    [
        lambda rows: "\n".join(["w1,w2,w3,w4,w5", *map(",".join, rows)]),
        lambda rows: "\r\n".join(
            ["\ufeffGusts", "", "a;b;c;d;e", *(";".join(row).replace(".", ",") for row in rows), ";;;;"]
        ),
        lambda rows: "\n".join(
            ["Time (s)\ta\tb\tc\td\te", *(f"{k}\t" + "\t".join(row) for k, row in enumerate(rows))]
        ),
        lambda rows: "\n".join([",0,1,2,3,4", *(f"{k}," + ",".join(row) for k, row in enumerate(rows))]),
        lambda rows: "\n".join(map(",".join, rows)),
        lambda rows: "\n".join(["w5,w4,w3,w2,w1", *(",".join(row[::-1]) for row in rows), "# the end"]),
    ],
)
def test_a_csv_disturbance_gives_the_one_piece_output(run, five_bus, regret_design, write):
    w = np.random.default_rng(0).normal(size=(12, 5))
    Path("W.csv").write_text(write([list(map(repr, row)) for row in w.tolist()]), encoding="utf-8")
    assert run("simulate run --disturbance W.csv --to Z.csv").status == 0
    expected = control.forced_response(closed_loop(five_bus, regret_design), inputs=w.T).outputs.T
    np.testing.assert_allclose(output(), expected, atol=1e-9)


def test_the_worst_case_shows_the_regret_against_the_oracle(run, regret_design):
    assert run("simulate run --disturbance worst --steps 1500 --compare oracle --to Z.csv").status == 0
    assert np.sum(output() ** 2) - np.sum(output("Z-oracle.csv") ** 2) == pytest.approx(
        regret_design.value, rel=0.02
    )
    assert imread("Z.png").std() > 0.05


@pytest.mark.parametrize(
    "kind",
    ["impulse", "step --at 2", "noise --seed 3 --loss 0.01", "sines:0.1,0.6 --amplitude 2", "worst-gain"],
)
def test_each_kind_of_disturbance(run, kind):
    result = run(f"simulate run --disturbance {kind} --steps 30 --to Z.csv")
    assert result.status == 0 and output().shape == (30, 15) and f"{np.sum(output() ** 2):.6g}" in result.out


def test_divergence_is_said_plainly(run):
    result = run("simulate run --limit 0.01 --cut 2:3@5 --to Z.csv")
    assert result.status == 0 and "DIVERGES" in result.out and "nominal loop" in result.out
    assert "DIVERGES" in run("evaluate run --stiffness 3").err


def test_evaluate_takes_another_plant_and_reports_the_disk_margin(cli):
    assert cli("design case9.m --objective h2 --order 4 --inertia 4 --out run").status == 0
    Path("out.m").write_text(
        Path("case9.m")
        .read_text()
        .replace("0.092\t0.158\t250\t250\t250\t0\t0\t1", "0.092\t0.158\t250\t250\t250\t0\t0\t0")
    )
    nominal, by_file, by_flag = (
        json.loads(cli(f"evaluate run --json {more}").out) for more in ("", "--plant out.m", "--line-out 4:5")
    )
    assert (
        by_file["h2_squared"] == pytest.approx(by_flag["h2_squared"]) != pytest.approx(nominal["h2_squared"])
    )
    assert (
        0 < nominal["disk_margin"]["alpha"] < 2
        and "input disk margin" in cli("evaluate run --exact-hold").out
    )


def test_outputs_are_named_and_never_replace_other_files(run):
    assert run("simulate run --to Z.csv").status == 0
    assert Path("Z.csv").read_text().startswith("z1 (x_1_1),z2 (x_1_2),")
    for name, command in {
        "run/nodes.csv": "simulate run --to run/nodes.csv",
        "K.h": "export run --to K.c",
    }.items():
        Path(name).write_text("mine")
        assert run(command).status == 2 and Path(name).read_text() == "mine"


def test_nodes_and_their_exports(run):
    assert "5 to 1, 3 to 3" in run("nodes run").out
    assert run("export run --what oracle --to K.c").status == run("export run --to K.json").status == 0
    assert (
        "K_node4_step" in Path("K.h").read_text()
        and len(json.loads(Path("K.json").read_text())["nodes"]) == 5
    )


@pytest.mark.parametrize(
    ("options", "content", "message"),
    [
        ("--disturbance W.csv", "a,b\n1,2\n", "2 columns of disturbances, but the plant has 5"),
        ("--disturbance W.csv", "a,b,c,d,e\n1,2,3,4,5\n1,2,nan,4,5\n", "line 3: c is 'nan'"),
        ("--disturbance W.csv", "a,b,c,d,e\n1,2,x,4,5\n1,2,3,4,5\n", "line 2: c is 'x'"),
        ("--disturbance W.csv", "a,b,c,d,e\n1,2,3,4,5\n1,2\n", "line 3: c is empty"),
        ("--disturbance W.csv", "a,b,c,d,e\n", "no header was found"),
        ("--disturbance gust", "", "neither a file nor one of impulse"),
        ("--disturbance sines", "", "sines:0.1,0.6"),
        ("--disturbance W.csv", "a,b,c,d,e\n1,2,3,4,5\n#DIV/0!,2,3,4,5\n", "line 3: a is '#DIV/0!'"),
        ("--cut 1:2@500", "", "cut at step 500, but the run has 200"),
        ("--at 9", "", "no node 9"),
        ("--cut 1:5", "", "no link between 1 and 5"),
        ("--line-out 1:5", "", "no line between bus 1 and bus 5"),
        ("--compare lqr", "", "neither a folder nor one of regret, oracle"),
    ],
)
def test_bad_requests_write_nothing(run, options, content, message):
    Path("W.csv").write_text(content)
    result = run(f"simulate run --to Z.csv {options}")
    assert result.status == 2 and message in result.err and not Path("Z.csv").exists()
