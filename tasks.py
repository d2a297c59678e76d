"""The project's tasks, for any system: `python tasks.py run`. The Makefile only calls this script.

It sets up .venv first if it has to. It runs on an old Python too, so that it can look for a newer one.
"""

import argparse
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
OLDEST_PYTHON = (3, 11)
NEWEST_ON_INTEL_MAC = (3, 13)  # llvmlite has no later builds for these machines
OTHER_PYTHONS = [
    *[["python3.13"], ["python3.12"], ["python3.11"], ["python3.14"], ["python3"], ["python"]],
    *[["py", "-3.13"], ["py", "-3.12"], ["py", "-3.11"], ["py", "-3"]],
]

TABLES = [f"table{number}" for number in (1, 2, 3, 4, 5)]
COMPANIONS = [f"nber16708-table{number}" for number in (1, 2, 3, 4)]
COMPANIONS += [f"nber15296-table{number}" for number in (2, 3, 4, 5)]
# These tables are about the stability of the algorithm as printed, so --solver leaves them alone.
ALWAYS_DAMPED = ["table1", "nber15296-table2", "nber15296-table3"]
TASKS = ["run", "test", "lint", "tables", "companion-tables", "figures", "bench", *TABLES, *COMPANIONS]


def steps(task, solver=None, only=()):
    """The task's commands, each as the arguments of `python -m`."""
    if task in TABLES + COMPANIONS:
        sweep = ["gssa_cli", "sweep", f"configs/tables/{task}.yaml", "--out", f"results/{task}"]
        if solver and task not in ALWAYS_DAMPED:
            sweep += ["--set", f"solver={solver}"]
        return [sweep, ["replication", "table", task]]
    if task in ("tables", "companion-tables"):
        tables, papers = (
            (TABLES, ["qe2011"]) if task == "tables" else (COMPANIONS, ["nber16708", "nber15296"])
        )
        comparisons = [["replication", "compare", paper] for paper in papers]
        return [step for table in tables for step in steps(table, solver)] + comparisons
    return {
        "run": [["gssa_cli", "run", "configs/growth.yaml"]],
        "test": [["pytest", "-q", "--numprocesses", "auto", "--maxprocesses", "4", "--dist", "worksteal"]],
        "lint": [["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"]],
        "figures": [["replication", "figures"]],
        "bench": [["benchmarks", *only]],
    }[task]


def is_intel_mac():
    return sys.platform == "darwin" and platform.machine() == "x86_64"


def is_suitable(python):
    if not shutil.which(python[0]):
        return False
    try:
        question = [*python, "-c", "import sys; print(*sys.version_info[:2])"]
        answer = subprocess.run(question, stdin=subprocess.DEVNULL, capture_output=True, timeout=30).stdout
        version = tuple(map(int, answer.split()))
    except (OSError, ValueError, subprocess.TimeoutExpired):
        return False
    return version >= OLDEST_PYTHON and not (is_intel_mac() and version > NEWEST_ON_INTEL_MAC)


def suitable_python():
    for python in [[sys.executable], *OTHER_PYTHONS]:
        if is_suitable(python):
            return python
    wanted = "3.11, 3.12 or 3.13 on an Intel Mac" if is_intel_mac() else "3.11 or later"
    sys.exit(
        f"gssa needs Python {wanted}, but this is {platform.python_version()} and no other was found. "
        "Install one from python.org, and repeat the command."
    )


def environment():
    """The Python of .venv, with gssa and its tools installed."""
    folder = ROOT / ".venv"
    python = folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    ready = folder / "ready"
    if (
        python.exists()
        and ready.exists()
        and ready.stat().st_mtime >= (ROOT / "pyproject.toml").stat().st_mtime
    ):
        return str(python)
    if not is_suitable([str(python)]) or not list(python.parent.glob("pip*")):
        call([*suitable_python(), "-m", "venv", "--clear", str(folder)])
    print("Installing gssa and its tools in .venv", file=sys.stderr, flush=True)
    # Building these three from their source takes long, and mostly fails.
    options = ["--quiet", "--disable-pip-version-check", "--only-binary", "llvmlite,numpy,scipy"]
    call([str(python), "-m", "pip", "install", *options, "--editable", ".[dev]"])
    ready.touch()
    return str(python)


def call(command, output=None):
    status = subprocess.call(command, cwd=ROOT, stdout=output)
    if status:
        sys.exit(status)


def main():
    parser = argparse.ArgumentParser(description="Sets up .venv if it has to, and runs a task in it.")
    parser.add_argument("task", choices=TASKS, metavar="TASK", help=", ".join(TASKS))
    parser.add_argument("--solver", help="for the tables; `damped` is the algorithm as printed")
    parser.add_argument("--only", nargs="*", default=[], help="the benchmarks to run")
    given = parser.parse_args()
    python = environment()
    for step in steps(given.task, given.solver, given.only):
        with open(os.devnull, "w") as nowhere:
            # The next step lays a sweep's table out as the paper does.
            call([python, "-m", *step], nowhere if step[:2] == ["gssa_cli", "sweep"] else None)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
