"""pandapower's power base, element tables and older files, against closed forms and its own power flow."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import spatialregret as sr

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")

PER_OHM = 100 / 110**2  # per unit on 100 MVA, at 110 kV


def chain(sn_mva=1.0):
    """Buses 0 - 1 - 2 with 4 and 8 ohms between them, and bus 3 beside them."""
    net = pp.create_empty_network(sn_mva=sn_mva)
    pp.create_buses(net, 4, 110.0)
    pp.create_ext_grid(net, 0)
    for first, length in enumerate((10.0, 20.0)):
        pp.create_line_from_parameters(net, first, first + 1, length, 0.0, 0.4, 0.0, 1.0)
    return net


@pytest.fixture(params=["object", "json"])
def read(request, tmp_path):
    def read(net, **options):
        if request.param == "json":
            pp.to_json(net, tmp_path / "net.json")
            net = tmp_path / "net.json"
        return sr.read_plant(net, **options)

    return read


@pytest.mark.parametrize("sn_mva", [1.0, 100.0, 250.0])
def test_the_plant_does_not_depend_on_sn_mva(read, caplog, sn_mva):
    caplog.set_level("INFO")
    lines = {(0, 1): 1 / (4 * PER_OHM), (1, 2): 1 / (8 * PER_OHM)}
    plant, expected = read(chain(sn_mva)), sr.swing(sr.Graph.from_edges(lines), lines, frequency=50)
    np.testing.assert_allclose(plant.A, expected.A)
    assert plant.dt == pytest.approx(expected.dt) and "per unit on 100 MVA" in caplog.text


def test_a_tcsc_carries_pandapowers_own_flow(read):
    net = chain()
    pp.create_tcsc(net, 2, 3, 1.0, -10.0, 0.0, 110.0, controllable=False)
    pp.create_load(net, 3, 5.0)
    plant = read(net)
    pp.runpp(net, numba=False)
    angle = np.deg2rad(net.res_bus.va_degree[2] - net.res_bus.va_degree[3])
    assert plant.grid.lines[2, 3] * angle == pytest.approx(5 / 100, rel=1e-3)


def test_a_capacitive_tcsc_shortens_its_line(read, caplog):
    net = chain()
    pp.create_tcsc(net, 2, 3, 0.3, -3.0, 0.0, 180.0)  # the reactor is blocked
    plant = read(net)
    assert plant.nodes == (0, 1, 3) and plant.grid.lines[1, 2] == pytest.approx(1 / (5 * PER_OHM))
    assert "tcsc 0 is held at its firing angle" in caplog.text


def test_a_dcline_and_the_bus_that_it_alone_ties_are_named(read, caplog):
    net = chain()
    pp.create_dcline(net, 2, 3, 1.0, 0.0, 0.0, 1.0, 1.0)
    assert read(net).nodes == (0, 1, 2)
    assert "leaving out dcline 0" in caplog.text and "bus 3 is left out" in caplog.text


ELEMENTS = [
    name
    for name, table in pp.create_empty_network().items()
    if "in_service" in getattr(table, "columns", ())
    and name not in ("bus", "line", "trafo", "trafo3w", "impedance", "tcsc")
]


def test_every_other_element_table_is_named(read, caplog):
    caplog.set_level("INFO")
    net = chain()
    for name in (*ELEMENTS, "flux_capacitor"):
        net[name] = pd.DataFrame({"bus": [1, 1], "in_service": [True, False]}, [7, 8])
    assert read(net).nodes == (0, 1, 2)
    named = {word.strip(",") for text in caplog.messages if "leaving out" in text for word in text.split()}
    assert named >= set(ELEMENTS) and len(ELEMENTS) > 15
    assert "leaving out flux_capacitor 7, which" in caplog.text


def test_what_else_could_change_the_couplings_is_named(read, caplog):
    net = chain()
    pp.create_impedance(net, 2, 3, 0.0, 0.1, 100.0, rtf_pu=0.0, xtf_pu=0.2)
    net.ext_grid["inertia"] = 3.0
    pp.set_user_pf_options(net, trafo_model="pi")
    assert read(net).grid.lines[2, 3] == pytest.approx(10)
    for words in ("xtf_pu is ignored", "ignoring inertia of the table ext_grid", "option trafo_model"):
        assert words in caplog.text


def test_a_bus_behind_a_closed_switch_is_explained(read, caplog):
    net = chain()
    pp.create_switch(net, 2, 3, "b")
    assert read(net, inertia={3: 9.0}).nodes == (0, 1, 2)
    assert "bus 3: it is one with bus 2, through a closed switch" in caplog.text


def old_file(version):
    """A 20 kV line of 0.8 ohm behind a 40 MVA transformer of 10%, two taps up, as that version saved it."""
    old = float(str(version)[:3]) < 2
    rating = {"sn_kva": 40e3} if old else {"sn_mva": 40.0}
    names = ("vsc_percent", "vscr_percent", "tp_side", "tp_mid", "tp_pos", "tp_st_percent", "tp_st_degree")
    if not old:
        names = ("vk_percent", "vkr_percent", "tap_side", "tap_neutral", "tap_pos")
        names += ("tap_step_percent", "tap_step_degree")
    trafo = {"hv_bus": 2, "lv_bus": 10, "vn_hv_kv": 110.0, "vn_lv_kv": 20.0, "pfe_kw": 0.0, "i0_percent": 0.0}
    trafo |= rating | dict(zip(names, (10.0, 0.0, "hv", 0, 2, 2.5, 0.0), strict=True)) | {"shift_degree": 0.0}
    line = {"from_bus": 10, "to_bus": 11, "length_km": 2.0, "r_ohm_per_km": 0.0, "x_ohm_per_km": 0.4}
    line |= {"c_nf_per_km": 0.0, "imax_ka" if old else "max_i_ka": 1.0}
    frames = {
        "bus": pd.DataFrame({"vn_kv": [110.0, 20.0, 20.0], "type": "b"}, [2, 10, 11]),
        "trafo": pd.DataFrame([trafo | {"parallel": 1}]),
        "line": pd.DataFrame([line | {"parallel": 1}]),
        "ext_grid": pd.DataFrame([{"bus": 2, "vm_pu": 1.0}]),
    }
    frames = {name: frame.assign(in_service=True) for name, frame in frames.items()}
    values = {"version": version, "f_hz": 50.0} | ({"sn_kva": 1e3} if old else {"sn_mva": 1})
    if version in (1.2, 1.5):
        content = {name: json.loads(frame.to_json()) for name, frame in frames.items()}
        return content | (values if version == 1.2 else {"parameters": {"parameter": values}})
    content = values | {
        name: {"_class": "DataFrame", "orient": "split", "_object": frame.to_json(orient="split")}
        for name, frame in frames.items()
    }
    if version == 1.6:
        return content
    return {"_class": "pandapowerNet", "_object": json.dumps(content) if version == 2.0 else content}


@pytest.mark.parametrize("version", [1.2, 1.5, 1.6, 2.0, "2.2.0", "2.14.0"])
def test_json_of_older_versions(tmp_path, version):
    (tmp_path / "net.json").write_text(json.dumps(old_file(version)))
    plant = sr.read_plant(tmp_path / "net.json")
    assert plant.nodes == (2, 10, 11)
    assert plant.grid.lines[0, 1] == pytest.approx(1 / (0.1 * 100 / 40 * 1.05))
    assert plant.grid.lines[1, 2] == pytest.approx(20**2 / 100 / 0.8)


def test_objects_in_an_old_file_are_never_created(tmp_path, caplog):
    content = old_file("2.14.0")
    trap = {"_module": "os", "_class": "mkdir", "_object": str(tmp_path / "made")}
    table = pd.DataFrame({"object": [trap], "in_service": True}).to_json(orient="split")
    for name in ("controller", "characteristic"):
        content["_object"][name] = {"_class": "DataFrame", "_object": table}
    trafo = json.loads(content["_object"]["trafo"]["_object"])
    trafo["columns"] += ["tap_dependent_impedance", "name"]
    trafo["data"][0] += [True, trap]
    content["_object"]["trafo"]["_object"] = json.dumps(trafo)
    (tmp_path / "net.json").write_text(json.dumps(content))
    assert sr.read_plant(tmp_path / "net.json").nodes == (2, 10, 11) and not (tmp_path / "made").exists()
    assert "leaving out controller 0" in caplog.text and "trafo 0 keeps its nominal impedance" in caplog.text
