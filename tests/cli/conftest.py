import logging
import shutil
import sys
import warnings
from types import SimpleNamespace

import pytest

import spatialregret as sr
from spatialregret.cli.app import main
from tests.support import CASES


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys, five_bus):
    """Run a command line in a folder that holds case9.m and five.npz."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(CASES / "case9.m", tmp_path)
    sr.export(five_bus, "five.npz")

    def run(line, *more):
        monkeypatch.setattr(sys, "argv", ["spatialregret", *line.split(), *more])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    yield run
    logging.getLogger("spatialregret").handlers.clear()
