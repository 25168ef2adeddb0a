"""Labels and file names that the console's encoding lacks."""

import io
import json
import sys
from pathlib import Path

import pytest

import spatialregret as sr
from tests.support import changed


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_every_command_escapes_what_stdout_cannot_encode(cli, five_bus, monkeypatch, encoding):
    sr.export(changed(five_bus, nodes=["北京", "Zürich", "Αθήνα", "d", "e"]), "电网.npz")

    def printed(line):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", stdout := io.TextIOWrapper(io.BytesIO(), encoding))
            run = cli(line)
        assert run.status == 0, run.err
        stdout.flush()
        return stdout.buffer.getvalue().decode(encoding)

    assert r"Written to \u7ed3\u679c" in printed("design 电网.npz --watch 北京 --order 2 --out 结果")
    assert "北京" in Path("结果/nodes.csv").read_text(encoding="utf-8")
    for line in (
        "nodes 结果",
        "links 电网.npz --order 2 --nodes",
        "export 结果 --what oracle --to 北京.npz",
        "evaluate 结果 --controller 北京.npz --support 1",
        "simulate 结果 --at 北京 --to 北京.csv",
        "report 结果 --to 北京.html",
    ):
        assert r"\u5317\u4eac" in printed(line), line
    assert ("Zürich" in printed("nodes 结果")) == (encoding == "cp1252")
    assert "北京" in [row["node"] for row in json.loads(printed("links 电网.npz --order 2 --nodes --json"))]
