import json

import control
import numpy as np
import pytest
from scipy.io import loadmat

import spatialregret as sr
from spatialregret._files import atomic_file
from tests.support import changed, closed_loop, h2_squared, random_plant


def test_a_design_loads_again_whole(tmp_path, regret_design):
    sr.save_design(regret_design, tmp_path)
    again = sr.load_design(tmp_path)
    for ours, theirs in ((again, regret_design), (again.oracle, regret_design.oracle)):
        for name in "FLQ":
            np.testing.assert_array_equal(getattr(ours.controller, name), getattr(theirs.controller, name))
        for name in ("graph", "status", "lower_bound", "settings", "seconds", "history"):
            assert getattr(ours, name) == getattr(theirs, name)
        assert ours.value == pytest.approx(theirs.value, rel=1e-12)
    assert sr.load_design(tmp_path, "oracle").graph == regret_design.oracle.graph


@pytest.mark.filterwarnings("ignore::spatialregret.errors.OracleWarning")
def test_odd_labels_zero_delays_and_a_users_oracle_survive(tmp_path):
    plant = changed(random_plant(4, nodes=3, radius=0.5), nodes=[7, "7", (1, "a")])
    oracle = np.zeros(plant.D22.T.shape)
    design = sr.synthesize(plant, sr.Regret(oracle), graph=plant.graph.centralized(), order=2)
    sr.save_design(design, tmp_path)
    again = sr.load_design(tmp_path)
    assert again.graph == design.graph and again.plant.nodes == (7, "7", (1, "a"))
    assert again.value == pytest.approx(design.value)


def test_result_json_holds_the_contract(tmp_path, five_bus, regret_design):
    sr.save_design(regret_design, tmp_path)
    result = json.loads((tmp_path / "result.json").read_text())
    assert (result["format"], result["objective"], result["status"]) == (1, "regret", "optimal")
    assert result["lower_bound"] < result["value"] == result["regret"]
    assert result["h2_squared"] == pytest.approx(h2_squared(closed_loop(five_bus, regret_design)))
    assert all(result[name] > 0 for name in ("hinf_squared", "l1", "spectral_radius", "seconds"))
    assert result["designs"]["oracle"]["extra_links"] == [[1, 3], [1, 4], [1, 5]]


@pytest.mark.parametrize(("suffix", "load"), [(".npz", np.load), (".mat", loadmat)])
def test_an_exported_controller_closes_the_same_loop(tmp_path, five_bus, regret_design, suffix, load):
    sr.export(regret_design, tmp_path / f"K{suffix}")
    arrays = load(tmp_path / f"K{suffix}")
    K = control.ss(*(arrays[name] for name in "ABCD"), arrays["dt"].item())
    assert h2_squared(closed_loop(five_bus, K)) == pytest.approx(regret_design.evaluation.h2_squared)


def test_a_run_is_replaced_only_by_force(tmp_path, regret_design, h2_oracle):
    sr.save_design(regret_design, tmp_path)
    with pytest.raises(sr.InputError, match="holds a run already"):
        sr.save_design(h2_oracle, tmp_path)
    assert sr.load_design(tmp_path).objective.name == "regret"
    sr.save_design(h2_oracle, tmp_path, force=True)
    assert sr.load_design(tmp_path).objective.name == "h2"


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "K.npz").write_bytes(b"old")
    with pytest.raises(sr.InputError, match="No space"), atomic_file(tmp_path / "K.npz") as file:
        file.write(b"half")
        raise OSError(28, "No space left on device")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("K.npz", b"old")]


def use_the_oracles_taps(description):
    description["designs"][1]["Q"] = description["designs"][0]["Q"]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda description: description.update(format=99), "format 99.*Upgrade"),
        (lambda description: description.pop("plants"), "damaged"),
        (use_the_oracles_taps, "sooner than the graph allows"),
    ],
)
def test_a_damaged_or_newer_design_is_refused(tmp_path, regret_design, edit, message):
    sr.save_design(regret_design, tmp_path)
    arrays = dict(np.load(tmp_path / "design.npz"))
    description = json.loads(str(arrays["description"]))
    edit(description)
    np.savez(tmp_path / "design.npz", **arrays | {"description": json.dumps(description)})
    with pytest.raises(sr.InputError, match=message):
        sr.load_design(tmp_path)
