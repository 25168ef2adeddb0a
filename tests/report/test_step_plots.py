"""Step responses from each input to each output, beside python-control's."""

import control
import numpy as np
import pytest
from matplotlib.figure import Figure

import spatialregret as sr
from tests.model.test_process import COLUMN, COLUMN_STATES
from tests.power.cases import grid


def tuned(dt):
    plant, stronger = (sr.process(factor * COLUMN, dt=dt) for factor in (1, 1.3))
    pi = sr.PID(Kp=sr.Parameter(lower=-0.3, upper=0.3), Ti=10, Td=0)
    tracking = sr.ChannelH2("e", "e", step=True)
    return sr.synthesize(plant, tracking, structure=pi, scenarios={"stronger": stronger})


@pytest.mark.parametrize("dt", [0, 1])
def test_each_panel_holds_its_own_entry_in_each_scenario(dt):
    design = tuned(dt)
    panels = np.reshape(sr.plot_steps(design, "e", "output", Figure()).figure.axes, (2, 2))
    assert [ax.get_title() for ax in panels[0]] == ["step in e_1", "step in e_2"]
    assert [ax.get_ylabel() for ax in panels[:, 0]] == ["output_1", "output_2"]
    for line, factor in enumerate((1, 1.3)):
        G = factor * COLUMN_STATES
        G = G.sample(dt) if dt else G
        loop = control.feedback(G * design.controller.to_statespace(), np.eye(2))
        for (output, step), ax in np.ndenumerate(panels):
            seconds, values = ax.lines[line].get_data()
            times = np.arange(0, seconds[-1], dt or 0.02)
            expected = control.step_response(loop[output, step], times).outputs
            assert np.interp(times, seconds, values) == pytest.approx(expected, abs=1e-3)
            assert values[-1] == pytest.approx(float(output == step), abs=0.02)


def test_a_grid_names_its_monitors_and_the_signals_at_the_plant():
    design = sr.synthesize(grid("kundur"), sr.H2(), structure="static")
    panels = sr.plot_steps(design, "u_1", ["plant_u_2", "voltage_3"], Figure()).figure.axes
    assert [ax.get_ylabel() for ax in panels] == ["plant_u_2", "voltage_3"]


def test_too_many_signals_are_refused():
    design = sr.synthesize(sr.thermal(sr.Graph.chain(7)), sr.H2(), order=0)
    with pytest.raises(sr.InputError, match="has 7 inputs and 1 outputs"):
        sr.plot_steps(design, "u", "y_1", Figure())


def test_the_report_of_a_process_shows_its_set_points(tmp_path):
    sr.write_report(tuned(1), tmp_path / "report.html")
    assert '<div id="steps"><svg' in (tmp_path / "report.html").read_text()
