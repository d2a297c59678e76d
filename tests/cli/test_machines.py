"""Other people's machines. Windows and macOS are imitated here, one behaviour at a time."""

import errno
import io
import os
import shutil
import signal
import subprocess
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement
from support import ROOT, SMALL, wait_until, write

import tasks
from gssa_cli.cli import main, terminal
from gssa_cli.io.sheet import RESULTS
from gssa_cli.runs import pool
from gssa_cli.spec import cell
from gssa_cli.support.files import locked

FOLDER = ROOT / "tests/samples/format-1/folder"


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and a limit on a file's size")
@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize("output", ["/dev/full", "cut.txt"])
def test_output_that_cannot_be_written_is_a_failure(output, unbuffered):
    import resource

    with open(output, "wb") as file:
        ran = subprocess.run(
            [sys.executable, "-B", "-m", "gssa_cli", "table", FOLDER],
            stdout=file,
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)),
        )
    assert ran.returncode == 1 and ran.stderr.count("\n") == 1
    assert ran.stderr.startswith("Error: Cannot write to standard output")


def test_redirected_output_is_utf_8(gssa, monkeypatch):
    gssa("run", write("spec.yaml", SMALL | {"label": "γ Zoë"}))
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "cp1252"))
    with pytest.raises(SystemExit):
        main(["table", "results/spec", "--columns", "label", "--format", "markdown"])
    assert "γ Zoë" in written.getvalue().decode("utf-8")


def test_long_work_shows_progress_off_a_terminal(monkeypatch):
    monkeypatch.setattr(terminal, "LOG_SECONDS", 0.001)
    monkeypatch.setattr(sys, "stderr", shown := io.StringIO())
    with terminal.progress_bar(3, quiet_if_plain=True) as update:
        update(1, "degree 2")
        wait_until(lambda: "1/3 degree 2" in shown.getvalue())
    assert "\r" not in shown.getvalue()


def test_a_checkout_with_crlf_has_the_same_version(monkeypatch):
    for path in shutil.copytree(ROOT / "gssa_cli", Path("copy")).rglob("*.py"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    ours = cell.program_version.__wrapped__()
    monkeypatch.setattr(cell, "__file__", "copy/spec/cell.py")
    assert cell.program_version.__wrapped__() == ours
    write("copy/version.py", "changed")
    assert cell.program_version.__wrapped__() != ours


def test_a_disk_without_locks_is_written_all_the_same(monkeypatch):
    def refuse(*arguments):
        asked.append(arguments)
        raise OSError(errno.ENOLCK, "No locks available")

    asked = []
    monkeypatch.setattr("fcntl.flock", refuse)
    with locked(Path("lock")):
        assert asked


def test_no_wait_is_for_more_handles_than_windows_takes(monkeypatch):
    def wait(pipes, timeout):
        assert len(pipes) <= 63 and timeout
        return [pipe for pipe in pipes if pipe == 199]

    monkeypatch.setattr(pool, "wait", wait)
    assert pool._first_ready(list(range(200))) == 199


def test_a_worker_ignores_ctrl_c_without_inheriting_that(monkeypatch):
    monkeypatch.setattr("gssa_cli.runs.start_method", "spawn")
    monkeypatch.setattr(pool, "_ignoring_ctrl_c", pool._without_main_script)
    with pool.Workers(1, threads=signal.SIG_IGN) as workers:
        assert list(workers.map(signal.signal, [signal.SIGINT])) == [
            (0, signal.SIG_IGN)
        ]  # the handler before


@pytest.mark.parametrize(("cpu", "wall", "reported"), [(0, 0.004, 0.004), (0.0156, 0.004, 0.004), (2, 3, 2)])
def test_a_coarse_cpu_clock_gives_way_to_the_wall_clock(cpu, wall, reported, monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert RESULTS["cpu_seconds"].measure(SimpleNamespace(cpu_seconds=cpu, wall_seconds=wall)) == reported


@pytest.mark.parametrize(("machine", "allowed"), [("x86_64", False), ("arm64", True)])
def test_an_intel_mac_gets_the_last_llvmlite_built_for_it(machine, allowed):
    listed = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    mac = {"sys_platform": "darwin", "platform_machine": machine}
    ranges = [
        r.specifier for r in listed if r.name == "llvmlite" and (not r.marker or r.marker.evaluate(mac))
    ]
    assert all("0.45.1" in versions for versions in ranges)
    assert all("0.46.0" in versions for versions in ranges) == allowed


def python_of_version(version):
    return [sys.executable, "-S", write(f"python{version}.py", f"print('{version.replace('.', ' ')}')")]


def test_an_old_python_finds_a_newer_one_or_stops_before_making_anything(monkeypatch):
    old, newest, good = map(python_of_version, ["3.9", "3.99", "3.98"])
    monkeypatch.setattr(tasks, "ROOT", Path("checkout"))
    monkeypatch.setattr(tasks, "OLDEST_PYTHON", (3, 98))
    monkeypatch.setattr(tasks, "OTHER_PYTHONS", [old, ["no-such-python"]])
    with pytest.raises(SystemExit, match="needs Python"):
        tasks.environment()
    assert not Path("checkout").exists()
    monkeypatch.setattr(tasks, "OTHER_PYTHONS", [old, newest, good])
    assert tasks.suitable_python() == newest
    monkeypatch.setattr(tasks, "is_intel_mac", lambda: True)
    monkeypatch.setattr(tasks, "NEWEST_ON_INTEL_MAC", (3, 98))
    assert tasks.suitable_python() == good


def test_on_windows_the_tasks_use_its_own_layout(monkeypatch):
    monkeypatch.setattr(tasks, "ROOT", Path())
    monkeypatch.setattr(sys, "platform", "win32")
    for name in ("pyproject.toml", ".venv/Scripts/python.exe", ".venv/ready"):
        write(name, "")
    assert Path(tasks.environment()) == Path(".venv/Scripts/python.exe")


def test_the_tasks_sweep_every_table():
    sweeps = [
        step for task in ("tables", "companion-tables") for step in tasks.steps(task) if "sweep" in step
    ]
    assert {ROOT / step[2] for step in sweeps} == set((ROOT / "configs/tables").glob("*.yaml"))
