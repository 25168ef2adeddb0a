import ctypes
import json
import subprocess

import control
import numpy as np
import pytest

import spatialregret as sr
from tests.support import random_controller, run_nodes
from tests.tools import MissingToolError, c_compiler

LABELS = ['say "hi"', "a */ b /*", "back\\slash??/", "Süd\n%d", (1, "{{ x }}")]
DOUBLES = ctypes.POINTER(ctypes.c_double)


def compiled(controller, folder, *flags):
    try:
        compiler = c_compiler()
    except MissingToolError as error:
        pytest.skip(str(error))
    sr.export(controller, folder / "2 grid.c")
    strict = ["-std=c99", "-pedantic", "-O2", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    subprocess.run([compiler, *strict, *flags, "2 grid.c", "-o", "grid.so"], cwd=folder, check=True)
    return ctypes.CDLL(str(folder / "grid.so"))


def pointer(array):
    return None if array is None else array.ctypes.data_as(DOUBLES)


def one_piece(controller, y):
    return control.forced_response(controller.to_statespace(), inputs=y.T, squeeze=False).outputs.T


def measurements(controller):
    return np.random.default_rng(0).normal(size=(25, controller.plant.count("y")))


@pytest.mark.parametrize("seed", range(6))
def test_the_c_code_matches_python_and_keeps_the_labels(tmp_path, seed):
    controller = random_controller(seed, seed % 3, LABELS)
    library, y = compiled(controller, tmp_path), measurements(controller)
    expected = one_piece(controller, y)
    for _ in range(2):
        u = np.zeros(expected.shape)
        for row, out in zip(y, u, strict=True):
            library.k2_grid_step(pointer(row), pointer(out))
        np.testing.assert_allclose(u, expected, atol=1e-10 * np.abs(expected).max())
        library.k2_grid_reset()
    assert [text.decode() for text in (ctypes.c_char_p * 5).in_dll(library, "k2_grid_labels")] == list(
        map(str, LABELS)
    )


class CompiledNode:
    """A node's C step function, behind the interface of the Python one."""

    def __init__(self, library, index, node):
        self.function, self.node = getattr(library, f"k2_grid_node{index}_step"), node
        self.label, self.sense = node.label, node.sense

    def step(self, y, inbox):
        u, outbox = np.zeros(len(self.node.gain)), {to: np.zeros(size) for to, size in self.node.sent.items()}
        received = [pointer(inbox.get(inlet.sender)) for inlet in self.node.inlets]
        boxes = ((DOUBLES * len(box))(*box) for box in (received, list(map(pointer, outbox.values()))))
        self.function(pointer(y), next(boxes), pointer(u), next(boxes))
        return u, outbox


def test_each_c_node_builds_alone_and_handles_silence_and_limits_like_python(tmp_path, regret_design):
    nodes, in_c = regret_design.controller.split(), []
    for index, node in enumerate(nodes):
        (tmp_path / str(index)).mkdir()
        library = compiled(regret_design.controller, tmp_path / str(index), f"-DK2_GRID_ONLY={index}")
        node.limit = 1.5
        library.k2_grid_set_limit(index, ctypes.c_double(1.5))
        in_c.append(CompiledNode(library, index, node))

    def delivered(time, sender, receiver):
        return (time + sender) % 3 and not (receiver == 2 and 8 < time < 16)

    y = measurements(regret_design.controller)
    expected = run_nodes(nodes, y, delivered)
    np.testing.assert_allclose(run_nodes(in_c, y, delivered), expected, atol=1e-9)
    assert np.abs(expected).max() == 1.5


def test_a_centralized_oracle_exports_as_one_node(tmp_path, five_bus):
    controller = sr.synthesize(five_bus, sr.H2(), graph=five_bus.graph.centralized(), order=0).controller
    y = measurements(controller)
    u = run_nodes([CompiledNode(compiled(controller, tmp_path), 0, controller.split()[0])], y)
    np.testing.assert_allclose(u, one_piece(controller, y), atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_the_json_runs_as_the_manual_describes_it(tmp_path, seed):
    controller = random_controller(seed, 1 + seed % 2, LABELS[:4])
    sr.export(controller, tmp_path / "nodes.json")
    nodes, y = json.loads((tmp_path / "nodes.json").read_text())["nodes"], measurements(controller)
    memory = [
        [np.zeros(node["sizes"][name]) for name in ("states", "history", "measurements")] for node in nodes
    ]
    mail, inputs = {}, []
    for row in y:
        delivered, mail, own_y = mail, {}, np.split(row, np.cumsum(controller.plant.y_sizes))
        for node, (states, history, innovation), measured in zip(nodes, memory, own_y, strict=False):

            def times(name, vector, node=node):
                return np.reshape(node[name], (len(node[name]), len(vector))) @ vector

            own = node["sizes"]["own_states"]
            history[:] = np.roll(history, 1)
            history[node["own_slots"]] = innovation
            for inlet in node["inlets"]:
                count = len(inlet["state_slots"])
                message = delivered.get(
                    (inlet["from"], node["label"]), np.zeros(count + len(inlet["history_slots"]))
                )
                states[inlet["state_slots"]], history[inlet["history_slots"]] = (
                    message[:count],
                    message[count:],
                )
            states[:own] += times("late", history[node["late_slots"]])
            surprise = measured - times("sense", states)
            inputs.append(u := times("gain", states) + times("taps", history) + times("direct", surprise))
            innovation[:] = surprise - times("feedthrough", u)
            states[:own] = times("drift", states) + times("actuate", u) - times("correct", innovation)
            for outlet in node["outlets"]:
                mail[node["label"], outlet["to"]] = np.concatenate([states[:own], innovation, history])[
                    outlet["picks"]
                ]
    expected = one_piece(controller, y)
    np.testing.assert_allclose(np.concatenate(inputs), expected.ravel(), atol=1e-10 * np.abs(expected).max())


def test_only_designs_export_node_by_node(tmp_path, five_bus):
    with pytest.raises(sr.InputError, match="Only a designed controller"):
        sr.export(five_bus, tmp_path / "plant.c")
