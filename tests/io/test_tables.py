"""Line lists and bus tables, as people save them."""

import csv
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spatialregret as sr
from spatialregret.io.models.grid_tables import read_line_list

LINES = "from,to,x\nBern,Zürich,0.1\nZürich,Chur,0.25\n"
COUPLINGS = {("Bern", "Zürich"): 10, ("Zürich", "Chur"): 4}
BUSES = "Bus;Inertia (s);Damping;Has actuator;Has sensor;Weight\nbern;2,5;;no;yes;\n;;\nChur;;1;1;0;3\n"


def lines_of(network):
    return {frozenset(edge): coupling for edge, coupling in network.couplings.items()}


@pytest.fixture
def write(tmp_path):
    def write(text, name="lines.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        LINES,
        LINES.replace(",", ";").replace(".", ","),
        LINES.replace(",", "\t").replace("\n", "\r\n"),
        LINES.replace("from,to,x", "From Bus, TO, X (p.u.)"),
        "Lines of the east, 2024\n\n" + LINES.replace("\nZürich", "\n,,\n\nZÜRICH"),
        LINES.replace("0.1", '"0,1"').replace("0.25", '"0,25"'),
        "# east\n#,from,to,x\n#1,Bern,Zürich,0.1\n# a remark, in passing\n#2,Zürich,Chur,0.25\n",
        LINES.replace("0.1", "0.2\nZürich,Bern,0.2"),
        "x,to,from,status\n0.1,Zürich,Bern,1\n0.25,Chur,Zürich,yes\n9,Bern,Chur,0\n",
    ],
)
def test_an_ordinary_file_reads_like_a_clean_one(write, text, encoding):
    expected = {frozenset(edge): coupling for edge, coupling in COUPLINGS.items()}
    assert lines_of(read_line_list(write(text, encoding=encoding))) == pytest.approx(expected)


def test_the_bus_table_reaches_the_plant(write):
    plant = sr.read_plant(write(LINES), buses=write(BUSES, "buses.csv"))
    grid = sr.Graph.from_edges(COUPLINGS, ["Bern", "Chur", "Zürich"])
    expected = sr.swing(grid, COUPLINGS, inertia={"Bern": 2.5}, damping={"Chur": 1})
    order = [grid.index(node) for node in plant.nodes]
    states = np.ravel([[2 * at, 2 * at + 1] for at in order])
    np.testing.assert_allclose(plant.A, expected.A[np.ix_(states, states)])
    for sizes, lacking in ((plant.u_sizes, "Bern"), (plant.y_sizes, "Chur")):
        assert sizes == tuple(int(node != lacking) for node in plant.nodes)
    assert plant.C1.max(axis=0).tolist() == [1 + 2 * (node == "Chur") for node in plant.nodes for _ in "xv"]


def test_a_workbook_holds_both_tables(write, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheets = {
        "buses": [["Bus", "inertia", "damping"], ["Bern", 2.5], [], ["Chur", None, 1]],
        "lines": [
            ["East"],
            [],
            [None, "FROM", "To", "X"],
            *([None, *e, 1 / k] for e, k in COUPLINGS.items()),
        ],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "grid.xlsx")
    expected = sr.read_plant(write(LINES), inertia={"Bern": 2.5}, damping={"Chur": 1})
    assert sr.read_plant(tmp_path / "grid.xlsx").same_dynamics(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,c\n1,2,3\n", "no header was found. It needs the columns from, to, x"),
        (LINES.replace("0.25", "0,25"), "line 3: 4 cells stand under a header of 3"),
        ("from;to;x\n1;2;1,250\n", "line 2: x is 1,250, which may mean thousands"),
        (LINES.replace("0.25", "n/a"), "line 3: x is 'n/a'"),
        (LINES.replace("0.25", "0"), "line 3: x is 0"),
        (LINES.replace("Bern", "#REF!"), "line 2: #REF! may be a bus, a comment or a spreadsheet's error"),
        (LINES.replace("Chur", ""), "line 3: to is empty"),
        (LINES.replace(",x", ",x (ohm)"), "line 1: x is in ohms"),
        (LINES.replace(",x", ",x,X"), "line 1: two columns mean x"),
    ],
)
def test_an_ambiguous_line_list_is_refused_with_its_line(write, text, message):
    with pytest.raises(sr.InputError, match=rf"lines\.csv.*{message}"):
        sr.read_plant(write(text))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("Berne,1,1", "line 2: the model has no node Berne.*Bern"),
        ("Bern,1,1\nBERN,2,1", "line 3: bus Bern is on line 2 already"),
        ("Bern,1,x\nChur,1,", "line 3: has_sensor is empty among ticks"),
        ("Bern,0,1", "line 2: inertia is 0"),
        ("Bern,1,perhaps", "line 2: sensor is 'perhaps'"),
    ],
)
def test_an_ambiguous_bus_table_is_refused_with_its_line(write, rows, message):
    with pytest.raises(sr.InputError, match=rf"buses\.csv.*{message}"):
        sr.read_plant(write(LINES), buses=write(f"bus,inertia,sensor\n{rows}\n", "buses.csv"))


@given(
    st.lists(st.floats(1e-4, 0.99), min_size=1, max_size=8),
    st.text("ab;,|'\"ü<=", max_size=4),
    st.sampled_from([",.", ",,", ";.", ";,", "\t.", "\t,"]),
)
def test_whatever_the_csv_module_writes_reads_back(tmp_path_factory, reactances, name, marks):
    text = io.StringIO()
    rows = [
        (f"n{name}{i}", f"n{name}{i + 1}", repr(x).replace(".", marks[1])) for i, x in enumerate(reactances)
    ]
    csv.writer(text, delimiter=marks[0], quoting=csv.QUOTE_ALL).writerows([("from", "to", "x"), *rows])
    (path := tmp_path_factory.mktemp("table") / "lines.csv").write_bytes(text.getvalue().encode())
    expected = {frozenset(row[:2]): 1 / x for row, x in zip(rows, reactances, strict=True)}
    assert lines_of(read_line_list(path)) == expected


@given(st.text('12,;.\n"e- x', max_size=30))
def test_any_rows_give_a_network_or_a_message(tmp_path_factory, rows):
    (path := tmp_path_factory.mktemp("table") / "lines.csv").write_text(f"from,to,x\n1,2,3\n{rows}")
    try:
        assert np.isfinite(list(read_line_list(path).couplings.values())).all()
    except sr.InputError as error:
        assert "lines.csv" in str(error)


def test_a_stray_byte_or_wide_letters_do_not_split_a_bus(tmp_path):
    rows = "Chur,\uff22ern,0.5\n".encode() + "Zürich,Chur,0.25\n".encode("cp1252")
    (tmp_path / "lines.csv").write_bytes(LINES.encode() + rows)
    network = read_line_list(tmp_path / "lines.csv")
    assert network.couplings == {("Bern", "Zürich"): 10, ("Zürich", "Chur"): 8, ("Chur", "Bern"): 2}


def test_buses_that_differ_only_in_punctuation_are_named(write, caplog):
    assert len(read_line_list(write(LINES + "Bern.,B1.12,1\nB11.2,Chur,1\n")).buses) == 6
    assert [text.split(": ")[-1] for text in caplog.messages] == [
        "'Bern' and 'Bern.' are taken as two buses."
    ]
