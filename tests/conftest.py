import gc
import logging
import shutil
import sys
import warnings
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

import spatialregret as sr
from spatialregret.cli.app import main
from spatialregret.report import canvas
from tests import no_skips
from tests.support import CASES

# python-control takes other routes once it finds Slycot, which most users lack. One test imports it itself.
sys.modules["slycot"] = None

# Python's default of 700 has the collector run all the time under Matplotlib and ANDES.
gc.set_threshold(50_000)

settings.register_profile(
    "quick",
    max_examples=20,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_configure(config):
    config.pluginmanager.register(no_skips)  # as a plugin, it covers the doctests too


@pytest.fixture(autouse=True, scope="session")
def _single_threaded_blas():
    """The tests run in parallel processes, whose BLAS threads would compete."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True, scope="session")
def _margins_only_on_request():
    """Otherwise each of thousands of designs would measure its margins, only to warn of them."""
    logging.getLogger("spatialregret.margins").setLevel(logging.ERROR)


@pytest.fixture(scope="session")
def five_bus():
    return sr.five_bus()


@pytest.fixture(scope="session")
def h2_oracle(five_bus):
    return sr.synthesize(five_bus, sr.H2(), graph=five_bus.graph.watching(1))


@pytest.fixture(scope="session")
def regret_design(five_bus, h2_oracle):
    return sr.synthesize(five_bus, sr.Regret(h2_oracle), tol=1e-4)


@pytest.fixture
def _blank_pictures(request, monkeypatch):
    """Drawing a report takes most of a small command's time, so a quick run only builds its figures."""
    if request.config.option.markexpr != "not slow" or request.node.get_closest_marker("draws"):
        return
    render = canvas._render

    def blank_if_svg(ax, target, **options):
        if options["format"] == "svg":
            target.write("<svg></svg>")
        else:
            render(ax, target, **options)

    monkeypatch.setattr(canvas, "_render", blank_if_svg)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys, five_bus, _blank_pictures):
    """Run a command line in a folder that holds case9.m and five.npz."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(CASES / "case9.m", tmp_path)
    sr.export(five_bus, "five.npz")

    def run(line, *more):
        monkeypatch.setattr(sys, "argv", ["spatialregret", *line.split(), *more])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            warnings.simplefilter("ignore", DeprecationWarning)  # as Python does outside pytest
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    yield run
    logging.getLogger("spatialregret").handlers.clear()
    logging.getLogger("spatialregret").setLevel(logging.NOTSET)
