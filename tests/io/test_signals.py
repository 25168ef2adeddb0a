"""Disturbance files, as loggers and spreadsheets write them."""

import numpy as np
import pytest

import spatialregret as sr
from spatialregret.io.signals import read_signal

PLANT = sr.Plant(*[np.eye(2)] * 5, dt=0.5, nodes=["a", "b"], w_sizes=[1, 1])


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "W.csv").write_text(text, encoding="utf-8")
        return read_signal(tmp_path / "W.csv", PLANT).tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        "w1,time,w2\n1,0,2\n3,0.5,4\n",
        "w2,w1,Time (s)\n2,1,0\n4,3,0.5\n",
        "W_b [pu],t_ms,w_a (p.u.)\n2,0,1\n4,500,3\n",
        "time,w2,w1\ns,pu,pu\n0,2,1\n0.5,4,3\n",
        "w2;time;w1\n[-];[ms];[-]\n2;1000;1\n4;1500;3\n",
        "A gust\n\nw2,w1,time\n,,s\n2,1,0\n4,3,0.5\n",
        "w2,w1\n-,-\n2,1\n4,3\n",
        ",time,w1,w2\n0,0,1,2\n1,0.5,3,4\n",
        "timeMs,w2pu,w1pu\n0,2,1\n500,4,3\n",
        "t_in_\u00b5sec,w1,w2\n0,1,2\n5e5,3,4\n",
        "w1,w2,step\n1,2,1\n3,4,2\n",
    ],
)
def test_times_and_units_may_stand_anywhere(read, caplog, text):
    assert read(text) == [[1, 2], [3, 4]] and not caplog.text


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("time,w1,w2\n0,1,2\n0.1,3,4\n", "does not advance by the plant's dt = 0.5 s"),
        ("time,w1,w2\nms,pu,pu\n0,1,2\n0.5,3,4\n", "does not advance"),
        ("time,w1,w2\n12:00,1,2\n12:01,3,4\n", "cannot be read as times"),
        ("k,w1,w2\n0,1,2\n5,3,4\n", "does not count up by 1"),
        ("w2 (MW),w1\n2,1\n4,3\n", "units of w2 (mw) are not converted"),
        ("w1,w2,time\n%,pu,s\n1,2,0\n3,4,0.5\n", "units of w1 (%) are not converted"),
        ("w2,spare,w1\n2,9,1\n4,9,3\n", "ignoring the column spare"),
        ("wind,t,load\n1,0,2\n3,0.5,4\n", "no channel is named wind, load"),
        ("w0,w1\n1,2\n3,4\n", "count by position"),
    ],
)
def test_what_is_not_used_is_named(read, caplog, text, warning):
    assert read(text) == [[1, 2], [3, 4]] and warning in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("w1,time\n1,0\n3,0.5\n", "1 columns of disturbances, but the plant has 2"),
        ("w2,load\n1,2\n", "w2 stands in place 1"),
        ("w2,w1\nn/a,n/a\n1,2\n", "line 2: w1 is 'n/a'"),
    ],
)
def test_columns_that_cannot_be_matched_are_refused(read, text, message):
    with pytest.raises(sr.InputError, match=message):
        read(text)


def test_a_grids_disturbance_is_converted_to_per_unit_or_refused(tmp_path):
    grid, path = sr.swing(sr.Graph.chain(2), sensors=[1]), tmp_path / "W.csv"
    path.write_text("w1 (%),w2,w3_percent\n10,1,20%\n")
    assert read_signal(path, grid).tolist() == [[0.1, 1, 0.2]]
    path.write_text("w1_MW,w2,w3\n10,1,20\n")
    with pytest.raises(sr.InputError, match="w1_MW is in mw, which cannot be converted"):
        read_signal(path, grid)
