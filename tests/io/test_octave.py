"""Octave's text format. The layouts are those that Octave 7.3 writes."""

import numpy as np
import pytest

import spatialregret as sr
from spatialregret.io.formats.arrays import read_arrays

HEAD = "# Created by Octave 7.3.0, Mon Jan 01 12:00:00 2024 UTC <user@host>\n"


def variable(name, kind, *lines):
    return "\n".join([f"# name: {name}", f"# type: {kind}", *lines]) + "\n\n\n"


def size(rows, columns):
    return f"# rows: {rows}\n# columns: {columns}"


def text(name, value):
    return variable(name, "sq_string", "# elements: 1", f"# length: {len(value.encode())}", value)


FIELDS = [
    variable("A", "matrix", size(2, 2), " 0.5 0", " 0.25 0.75"),
    *(variable(name, "diagonal matrix", size(2, 2), "1", "2") for name in ("B1", "B2", "C1")),
    variable("C2", "sparse matrix", "# nnz: 2", size(2, 2), "1 1 3", "2 2 4"),
    variable("Ts", "scalar", "0.10000000000000001"),
    variable("nodes", "cell", size(1, 2), text("<cell-element>", "Süd"), text("<cell-element>", "# name: x")),
]
HANDLE = variable(
    "f", "function handle", "@<anonymous>", "@(x) x + A", "# length: 1", variable("A", "scalar", "9")
)


@pytest.fixture
def write(tmp_path):
    def write(content, encoding="utf-8"):
        (tmp_path / "plant.mat").write_bytes((HEAD + content).encode(encoding))
        return tmp_path / "plant.mat"

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "content",
    [
        "".join(FIELDS) + HANDLE,
        "".join(FIELDS).replace("\n", "\r\n"),
        variable("sys", "scalar struct", "# ndims: 2", " 1 1", f"# length: {len(FIELDS)}", *FIELDS),
    ],
    ids=["loose", "windows", "struct"],
)
def test_a_plant_in_octaves_default_format(write, content, encoding):
    plant = sr.read_plant(write(content, encoding))
    assert (plant.A.tolist(), plant.B2.tolist()) == ([[0.5, 0], [0.25, 0.75]], [[1, 0], [0, 2]])
    assert (plant.C2.tolist(), plant.dt, plant.nodes) == ([[3, 0], [0, 4]], 0.1, ("Süd", "# name: x"))


@pytest.mark.parametrize(
    ("kind", "lines", "expected"),
    [
        ("int32 matrix", ["# ndims: 2", " 2 2", " 1", " 3", " 2", " 4"], [[1, 2], [3, 4]]),
        ("bool matrix", [size(1, 2), " 1 0"], [[1, 0]]),
        ("global float scalar", ["1.5"], [[1.5]]),
        ("matrix", [size(1, 3), " NA Inf -Inf"], [[np.nan, np.inf, -np.inf]]),
        ("matrix", [size(0, 0)], np.zeros((0, 0))),
        ("complex matrix", [size(1, 2), " (1,2) (3,0)"], [[1 + 2j, 3]]),
        ("double_range", ["# base, limit, increment", "0 0.29999999999999999 0.1"], [[0, 0.1, 0.2, 0.3]]),
        ("diagonal matrix", [size(2, 3), "1", "1"], np.eye(2, 3)),
        ("permutation matrix", ["# size: 3", "# orient: c", "2", "3", "1"], np.eye(3)[:, [1, 2, 0]]),
        ("sparse matrix", ["# nnz: 0", size(2, 3)], np.zeros((2, 3))),
    ],
)
def test_each_kind_of_matrix(write, kind, lines, expected):
    value = read_arrays(write(variable("v", kind, *lines)))["v"]
    assert value.shape == np.shape(expected)
    np.testing.assert_allclose(value.toarray() if hasattr(value, "toarray") else value, expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (variable("A", "matrix", size(2, 2), " 1 2", " 3"), "line 2: this variable is damaged or cut short"),
        (variable("A", "matrix", size(1, 1), " system('ls')"), "line 2: this variable is damaged"),
        (variable("s", "scalar struct", "# length: 2", FIELDS[0]), "damaged or cut short"),
        (variable("A", "double_range", "1 1e12 1"), "would unpack to"),
        (variable("A", "class", "# classname: ss", "# length: 1", FIELDS[5]), "A is a MATLAB object"),
    ],
)
def test_what_cannot_be_read_is_refused(write, content, message):
    with pytest.raises(sr.InputError, match=message):
        sr.read_plant(write(content))


def test_octaves_binary_format_gets_its_own_remedy(tmp_path):
    (tmp_path / "plant.mat").write_bytes(b"Octave-1-L" + bytes(200))
    with pytest.raises(sr.InputError, match="save -v7"):
        sr.read_plant(tmp_path / "plant.mat")
