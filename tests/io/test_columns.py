"""Units, unused columns, and what a workbook hides."""

import zipfile

import networkx as nx
import numpy as np
import openpyxl
import pytest

import spatialregret as sr
from spatialregret.io.models.grid_tables import read_bus_table, read_line_list, read_link_costs

LINES = [["from", "to", "x"], [1, 2, 0.1], [2, 3, 0.25]]
COUPLINGS = {(1, 2): 10, (2, 3): 4}


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return write


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


@pytest.fixture
def save(tmp_path):
    def save(book, *replacement):
        """``replacement`` edits the sheets' XML, for what openpyxl cannot write."""
        book.save(path := tmp_path / "grid.xlsx")
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name).replace(b"<v></v>", b"<v />") for name in archive.namelist()}
        with zipfile.ZipFile(path, "w") as archive:
            for name, part in parts.items():
                archive.writestr(name, part.replace(b"<v/>", b"<v />").replace(*replacement or (b"", b"")))
        return path

    return save


@pytest.mark.parametrize(
    "header",
    [
        "x (%)",
        "X [%]",
        "x%",
        "x %",
        "x/%",
        "x in %",
        "x_percent",
        "Reactance (per cent)",
        "%X",
        "xPercent",
        "xpct",
        "x_in_%",
        "x\n,,%",
        "x\n-,-,[%]",
    ],
)
def test_a_reactance_in_percent_is_converted(write, caplog, header):
    assert read_line_list(write(f"from,to,{header}\n1,2,10\n2,3,25\n")).couplings == pytest.approx(COUPLINGS)
    assert not caplog.text


@pytest.mark.parametrize("header", ["x", "x (%)", "x_pu"])
def test_a_cell_in_percent_is_converted_once(write, save, header):
    book = workbook(lines=[["from", "to", header], *LINES[1:]])
    for cell in ("C2", "C3"):
        book["lines"][cell].number_format = "0.0%"
    for path in (save(book), write(f"from,to,{header}\n1,2,10%\n2,3,25 %\n")):
        assert read_line_list(path).couplings == pytest.approx(COUPLINGS)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("x_ohm,tap", "x is in ohms"),
        ("x [Ω],tap", "x is in ohms"),
        ("x,tap\n,,ohm", "x is in ohms"),
        ("x_ohm_per_km,tap", "x is in ohm_per_km"),
        ("x (mH),tap", "x is in mH"),
        ("x (pu on 1000 MVA),tap", "x is in pu on 1000 MVA"),
        ("xohm,tap", "x is in ohms"),
        ("x_pu (%),tap", "x is in pu"),
        ("x_pu,tap\n,,%", "x has two units"),
        ("x,tap (%)", "tap is in %"),
        ("x (pu),tap\n,,%", "x has two units"),
    ],
)
def test_a_unit_that_cannot_be_converted_is_refused(write, header, message):
    with pytest.raises(sr.InputError, match=message):
        read_line_list(write(f"from,to,{header}\n1,2,10,1\n"))


def test_the_units_of_a_bus_table(write):
    data = read_bus_table(write("bus,H (ms),noise [deg],weight (%),D (p.u.)\n1,2500,0.9,50,3\n"), [1])
    expected = {"inertia": 2.5, "noise": np.pi / 200, "weight": 0.5, "damping": 3}
    assert {column: values[1] for column, values in data.items()} == pytest.approx(expected)
    for header in ("inertia (MWs)", "inertia (kg m2)", "damping (MW/Hz)", "damping_pct", "noise (Hz)"):
        with pytest.raises(sr.InputError, match="cannot be converted"):
            read_bus_table(write(f"bus,{header}\n1,2\n"), [1])


@pytest.mark.parametrize(
    "header", ["H_ms", "Hms", "inertiaMs", "inertia.msec", "H in milliseconds", "[ms] H"]
)
def test_an_optional_column_is_found_whatever_the_spelling_of_its_unit(write, header):
    assert read_bus_table(write(f"bus,{header}\n1,2500\n"), [1]) == {"inertia": {1: 2.5}}


@pytest.mark.parametrize(
    "header", ["weight_s", "inertia_kgm2", "noise_dB", "H in furlongs", "%D", "inertia_MJ"]
)
def test_an_optional_column_is_not_passed_over_for_its_unit(write, header):
    with pytest.raises(sr.InputError, match="cannot be converted"):
        read_bus_table(write(f"bus,{header}\n1,2\n"), [1])


def test_a_name_that_only_looks_like_a_unit_is_an_unused_column(write):
    header = "bus,inertia,min_damping,dmin,n_bus,Hms,noise source"
    assert read_bus_table(write(f"{header}\n1,2,3,4,5,6,7\n"), [1]) == {"inertia": {1: 2}}


@pytest.mark.parametrize(("on", "off"), [("1", "0"), ("Closed", "Open"), ("in service", "out of service")])
def test_line_status_is_understood(write, on, off):
    network = read_line_list(write(f"from,to,x,Line status\n1,2,0.1,{on}\n2,3,0.25,{on}\n1,3,1,{off}\n"))
    assert network.couplings == COUPLINGS


@pytest.mark.parametrize(
    ("read", "header"),
    [
        (read_line_list, "from,to,x"),
        (lambda path: read_bus_table(path, [1, 2]), "bus,inertia,damping"),
        (lambda path: read_link_costs(path, [1, 2]), "from,to,cost"),
    ],
    ids=["lines", "buses", "costs"],
)
def test_each_unused_column_is_named(write, caplog, read, header):
    expected = read(write(f"{header}\n1,2,3\n"))
    assert read(write(f"{header},Outage,,x/r,circuits\n1,2,3,1,4,5,2\n")) == expected
    for name in ("Outage", "number 5", "x/r", "circuits"):
        assert f"ignoring the column {name}" in caplog.text


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("Reactances in ohms\nfrom,to,x\n1,2,3\n", 'ignoring "Reactances in ohms"'),
        ("from,to,x\n# on 1000 MVA\n1,2,3\n", 'ignoring "# on 1000 MVA"'),
        ("2,3,4\nfrom,to,x\n1,2,3\n", "numbers above the header, on line 1"),
        ("from,to,x,status (0 = on)\n1,2,3,1\n", "1 is read as yes"),
        ("from,to,x,tap\n1,2,3,7\n", "tap is 7"),
        ("from,to,x\n1,2,3\n2,2,3\n", "from bus 2 to itself"),
    ],
)
def test_what_may_mean_something_else_is_named(write, caplog, text, warning):
    assert list(read_line_list(write(text)).couplings) == [(1, 2)] and warning in caplog.text


def test_link_costs_keep_their_unit_and_cannot_disagree(write, caplog):
    assert read_link_costs(write("from,to,cost (kEUR)\n1,2,3\n"), [1, 2]) == {(1, 2): 3}
    assert read_link_costs(write("from,to,cost\n,,$\n1,2,3\n"), [1, 2]) == {(1, 2): 3}
    assert "a budget is in kEUR too" in caplog.text and "a budget is in $ too" in caplog.text
    with pytest.raises(sr.InputError, match="line 3: the link 1 -> 2 has another cost"):
        read_link_costs(write("from,to,cost\n1,2,3\n1,2,4\n"), [1, 2])


@pytest.mark.parametrize("saved", [b"<v />", b"<v>0</v>"], ids=["nothing", "a placeholder"])
@pytest.mark.parametrize("cell", ["lines!C3", "lines!D2", "lines!A3", "lines!D1", "buses!B2"])
def test_a_formula_with_no_saved_value_is_refused_by_cell(save, cell, saved):
    book = workbook(lines=[[*LINES[0], "status"], *LINES[1:]], buses=[["bus", "inertia"], [1, 2]])
    sheet, address = cell.split("!")
    book[sheet][address] = "=1/4"
    with pytest.raises(sr.InputError, match=f"the cell {address} of the sheet {sheet} holds a formula"):
        sr.read_plant(save(book, b"<v />", saved))


def test_a_formula_gives_its_saved_value_and_needs_none_where_it_is_not_read(save):
    book = workbook(lines=[[*LINES[0], "note"], [*LINES[1], "=2*2"], [2, 3, "=1/4"]])
    assert read_line_list(save(book, b"<f>1/4</f><v />", b"<f>1/4</f><v>0.25</v>")).couplings == COUPLINGS


def test_hidden_rows_and_other_sheets_are_named(save, caplog):
    book = workbook(old=[LINES[0], [1, 2, 9]], lines=LINES, west=[LINES[0], [3, 4, 1]], blank=[])
    book["old"].sheet_state, book.active = "hidden", 1
    book["lines"].row_dimensions[3].hidden = book["lines"].column_dimensions["C"].hidden = True
    assert read_line_list(save(book)).couplings == COUPLINGS
    for words in (
        "hidden row 3 counts",
        "hidden column x counts",
        "sheet lines, and ignoring old (hidden), west.",
    ):
        assert words in caplog.text


def test_a_merged_cell_counts_in_each_of_its_rows(save):
    book = workbook(buses=[["bus", "inertia"], [1, 8], [2], [3]])
    book["buses"].merge_cells("B2:B3")
    assert read_bus_table(save(book), [1, 2, 3]) == {"inertia": {1: 8, 2: 8}}


def test_a_bus_table_adds_to_the_workbooks_own(save, write):
    book = workbook(lines=LINES, buses=[["bus", "inertia"], [1, 8], [2, 7]])
    plant = sr.read_plant(save(book), buses=write("bus,inertia\n2,3\n"))
    np.testing.assert_allclose(plant.grid.M * 60 * np.pi, [8, 3, 5])


def test_unused_attributes_of_a_networkx_graph_are_named(caplog):
    graph = nx.Graph([(1, 2, {"x": 0.1, "status": 0}), (2, 3, {"reactance": 0.25})])
    graph.nodes[1].update(H=3.0, pos=(0, 0))
    assert sr.read_plant(graph).grid.lines[1, 2] == 1
    for words in ("line 2 - 3 has no x", "edge attribute reactance, status.", "node attribute H."):
        assert words in caplog.text
    graph.nodes[1]["has_sensor"] = "no"
    with pytest.raises(sr.InputError, match="has_sensor is 'no' at bus 1"):
        sr.read_plant(graph)
