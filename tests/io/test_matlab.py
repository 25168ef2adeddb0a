import struct
import zipfile
import zlib

import control
import h5py
import hdf5storage
import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

import spatialregret as sr
from tests.support import MATRICES, SIZES, random_plant

PLANT = random_plant(5, nodes=3, radius=1.1)
VARIABLES = {name: np.array(getattr(PLANT, name), float) for name in (*MATRICES, *SIZES)}
VARIABLES |= {"adjacency": PLANT.graph.adjacency.astype(float), "dt": 1.0}


def save(path, variables, version):
    if version == "7.3":
        hdf5storage.savemat(str(path), variables, store_python_metadata=False)
    else:
        savemat(path, variables, do_compression=version == "7")
    return path


def assert_same(plant, expected=PLANT):
    for name in (*MATRICES, *SIZES):
        np.testing.assert_allclose(getattr(plant, name), getattr(expected, name), atol=1e-14)
    assert plant.graph == expected.graph


@pytest.mark.parametrize("version", ["5", "7", "7.3"])
@pytest.mark.parametrize("holder", [None, "sys"])
def test_loose_variables_and_structs(tmp_path, version, holder):
    path = save(tmp_path / "plant.mat", {holder: VARIABLES} if holder else VARIABLES, version)
    assert_same(sr.read_plant(path))


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_labels_in_a_cell(tmp_path, version):
    labels = np.array(["north", "Süd", "x"], object)
    plant = sr.read_plant(save(tmp_path / "plant.mat", VARIABLES | {"nodes": labels}, version))
    assert plant.nodes == tuple(labels)


def test_sparse_matrices(tmp_path):
    A = sparse.csc_array(PLANT.A)
    assert_same(sr.read_plant(save(tmp_path / "old.mat", VARIABLES | {"A": A}, "7")))

    with h5py.File(save(tmp_path / "new.mat", VARIABLES, "7.3"), "a") as file:
        del file["A"]
        group = file.create_group("A")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(A.shape[0]))
        group.update(data=A.data, ir=A.indices.astype(np.uint64), jc=A.indptr.astype(np.uint64))
    assert_same(sr.read_plant(tmp_path / "new.mat"))


def test_a_struct_with_the_papers_counts_has_a_node_for_each_input(tmp_path, five_bus):
    fields = {name: getattr(five_bus, name) for name in MATRICES} | {"m": 5, "p": 5, "n_w": 10, "n_z": 15}
    assert_same(sr.read_plant(save(tmp_path / "plant.mat", {"sys": fields}, "7")), five_bus)


def test_two_structs_are_ambiguous(tmp_path):
    with pytest.raises(sr.InputError, match=r"plant\.mat.*one.*two"):
        sr.read_plant(save(tmp_path / "plant.mat", {"one": VARIABLES, "two": VARIABLES}, "7"))


def test_continuous_time_models_are_sampled_on_their_graph(tmp_path):
    path = save(tmp_path / "plant.mat", VARIABLES | {"dt": 0.0}, "7")
    system = PLANT.to_statespace()
    system = control.ss(system.A, system.B, system.C, system.D)
    counts = {"inputs": PLANT.count("u"), "measurements": PLANT.count("y")}
    sizes = {name: getattr(PLANT, name) for name in SIZES}
    plant = sr.read_plant(path, dt=0.01)
    assert_same(sr.read_plant(system, dt=0.01, graph=PLANT.graph, **counts, **sizes), plant)

    exact, sampled = system.sample(0.01), sr.discretize(system, 0.01, x_sizes=PLANT.x_sizes)
    change = np.hstack([exact.A - np.eye(len(exact.A)), exact.B])
    error = np.linalg.norm(np.hstack([sampled.A - exact.A, sampled.B - exact.B])) / np.linalg.norm(change)
    assert plant.graph == PLANT.graph and error < 0.01
    assert sampled.hold_error == pytest.approx(error, rel=0.3)


def test_a_networkx_graph_is_a_grid():
    graph = nx.Graph([("a", "b", {"x": 0.1}), ("b", "c", {"x": 0.5})])
    graph.nodes["b"]["inertia"] = 2.0
    expected = sr.swing(graph, {("a", "b"): 10, ("b", "c"): 2}, inertia={"b": 2.0})
    assert_same(sr.read_plant(graph), expected)


def test_files_that_would_unpack_to_too_much_are_refused(tmp_path):
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8) + bytes(1000))
    header = b"MATLAB 5.0".ljust(124) + b"\x00\x01IM"
    (tmp_path / "old.mat").write_bytes(header + struct.pack("<II", 15, len(packed)) + packed)
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        file.create_dataset("A", (10**5, 10**5), float, compression="gzip")
    for name in ("plant.npz", "lines.xlsx"):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr("A.npy", bytes(100))
            archive.filelist[0].file_size = 10**11
    for name in ("old.mat", "new.mat", "plant.npz", "lines.xlsx"):
        with pytest.raises(sr.TooLargeError, match="would unpack to"):
            sr.read_plant(tmp_path / name)
