"""A folder takes one run at a time, and no claim on it outlives its process."""

import errno
import subprocess
import sys
from pathlib import Path

import pytest

import spatialregret as sr
from spatialregret.io import folder_lock
from spatialregret.io.runs import claimed
from spatialregret.numerics.admm import coordinator
from spatialregret.synthesis import plan

QUICK = "design five.npz --objective h2 --order 1 --out run"
HOLDER = """
import sys, pathlib
from spatialregret.io.folder_lock import locked
with locked(pathlib.Path(sys.argv[1])):
    print("held", flush=True)
    sys.stdin.read()
"""


def names_in(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def test_a_second_run_is_refused_while_the_first_still_designs(cli, monkeypatch, h2_oracle):
    def slowly(*arguments):
        with pytest.raises(sr.InputError, match="Another run is writing to run"):
            sr.save_design(h2_oracle, "run")
        return run_study(*arguments)

    run_study = plan.run_study
    monkeypatch.setattr(plan, "run_study", slowly)
    monkeypatch.setattr("spatialregret.cli.report.add_report", lambda *_: "")
    assert cli(QUICK).status == 0 and sr.load_design("run").settings.order == 1
    assert names_in("run") == ["design.npz", "inputs", "problem.toml", "result.json"]


@pytest.mark.parametrize("line", [QUICK, f"{QUICK} --force", "demo --out run", "report run"])
def test_every_command_that_writes_a_run_claims_its_folder(cli, line):
    with claimed("run", force=False):
        refused = cli(line)
        assert refused.status == 2 and "Another run is writing" in refused.err
        assert names_in("run") == [folder_lock.LOCK]


def test_a_killed_run_leaves_no_claim(tmp_path, h2_oracle):
    command = [sys.executable, "-c", HOLDER, str(tmp_path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as holder:
        assert holder.stdout.readline() == "held\n"
        with pytest.raises(sr.InputError, match="Another run"):
            sr.save_design(h2_oracle, tmp_path)
        holder.kill()
    sr.save_design(h2_oracle, tmp_path)
    assert names_in(tmp_path) == ["design.npz", "result.json"]


def test_a_failed_run_leaves_only_the_folders_that_were_there(cli):
    Path("empty").mkdir()
    assert cli("design missing.npz --out empty/deep/run").status == 2 and names_in("empty") == []


def test_a_lock_on_a_file_that_was_just_removed_does_not_count(tmp_path, monkeypatch):
    def after_the_holder_left(descriptor):
        monkeypatch.undo()
        (tmp_path / folder_lock.LOCK).unlink()
        folder_lock._lock(descriptor)

    if sys.platform != "win32":  # where an open file cannot be removed
        monkeypatch.setattr(folder_lock, "_lock", after_the_holder_left)
    with (
        claimed(tmp_path, False),
        pytest.raises(sr.InputError, match="Another run"),
        claimed(tmp_path, False),
    ):
        pass


def test_a_file_system_without_locks_still_takes_a_run(tmp_path, monkeypatch, caplog, h2_oracle):
    def unsupported(_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(folder_lock, "_lock", unsupported)
    sr.save_design(h2_oracle, tmp_path)
    assert "has no locks" in caplog.text and sr.load_design(tmp_path).status == "optimal"


def test_the_admm_resumes_in_the_folder_of_a_run_that_died(cli, monkeypatch):
    def load(path):
        found.append(real_load(path))
        return found[-1]

    line = "design five.npz --objective h2 --method admm --order 8 --radius 3 --tol 0.05 --out run"
    monkeypatch.setattr("spatialregret.cli.report.add_report", lambda *_: "")
    assert cli(f"{line} --time-limit 1e-9").status == 0
    (checkpoint,) = Path("run").glob("checkpoint-*")
    for path in set(Path("run").glob("*.*")) - {checkpoint}:
        path.unlink()
    Path("run/inputs/model.npz").unlink()
    Path("run/inputs").rmdir()
    Path("run", folder_lock.LOCK).touch()
    found, real_load = [], coordinator.Checkpoint.load
    monkeypatch.setattr(coordinator.Checkpoint, "load", load)
    assert cli(line).status == 0 and found[0].state.iteration > 0 and not checkpoint.exists()
