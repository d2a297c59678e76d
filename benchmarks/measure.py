"""Timing a solve, a function or a process, and the lines of the printed table."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import gssa_cli
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.runs.pool import BLAS_THREADS

Value = TypeVar("Value")
ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "configs/examples"
GSSA = [sys.executable, "-m", "gssa_cli"]
# A child's peak memory starts at its parent's, so a small process stands between.
LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
status = subprocess.run(sys.argv[1:]).returncode
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
# On one thread the CPU time is the shorter, and does not depend on what else the machine is doing.
print("", min(time.perf_counter() - began, usage.ru_utime + usage.ru_stime), peak, file=sys.stderr)
sys.exit(status if status >= 0 else 128 - status)
"""
TIMED_OUT = 142  # the shell's status for a process that its own alarm ended


class BenchmarkError(Exception):
    pass


@dataclass(frozen=True)
class Line:
    case: str
    ours: object
    baseline: object = ""
    ratio: str = ""


@dataclass(frozen=True)
class Solved:
    seconds: float  # solving, over all degrees
    with_tests: float  # the whole call, which also reads the model and tests each degree
    solution: Any

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s ({self.with_tests:.3g} s with tests), {self.solution.errors.mean:.2f}"


@dataclass(frozen=True)
class Process:
    seconds: float
    peak_bytes: int
    output: str

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s, {self.peak_bytes / 1e6:,.0f} MB"


def speed(ours: float, baseline: float) -> str:
    """How two times compare."""
    ratio = max(ours / baseline, baseline / ours)
    digits = 0 if ratio >= 20 else 1
    return f"{ratio:.{digits}f}× {'faster' if ours <= baseline else 'slower'}"


def best_of(repeats: int, work: Callable[[], Value], threads: int = 1) -> tuple[float, Value]:
    """Baselines too run with gssa's settings of NumPy and BLAS, which only help them."""
    runs = []
    for _ in range(repeats):
        with numerical_work(threads):
            clock = time.process_time if threads == 1 else time.perf_counter
            began, value = clock(), work()
            runs.append((clock() - began, value))
    return min(runs, key=lambda run: run[0])


def solve(spec: Any, repeats: int = 1, threads: int = 1) -> Solved:
    seconds, result = best_of(repeats, lambda: gssa_cli.solve(spec), threads)
    return Solved(
        sum(row["cpu_seconds" if threads == 1 else "wall_seconds"] for row in result.rows),
        seconds,
        result.solution,
    )


def process(command: Sequence[Any], threads: int = 1, folder: Path = ROOT, **variables: str) -> Process:
    environment = os.environ | dict.fromkeys(BLAS_THREADS, str(threads)) | variables
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # or a warm run would compile its Python source again
    launch = [sys.executable, "-S", "-c", LAUNCHER, *map(str, command)]
    ran = subprocess.run(launch, cwd=folder, env=environment, capture_output=True, text=True)
    if ran.returncode == TIMED_OUT:
        raise TimeoutError
    if ran.returncode:
        raise BenchmarkError(f"{' '.join(map(str, command))} failed:\n{ran.stderr}")
    seconds, peak = ran.stderr.split()[-2:]
    return Process(float(seconds), int(peak), ran.stdout)


def fastest(repeats: int, runs: Sequence[Callable[[], Process]]) -> list[Process]:
    """The best of each. They take turns, so that a slow spell of the machine falls on all of them."""
    rounds = [[run() for run in runs] for _ in range(repeats)]
    return [min(tries, key=lambda ran: ran.seconds) for tries in zip(*rounds, strict=True)]


def environment_with(name: str, requirements: Sequence[str]) -> Path:
    """The Python of an environment for a baseline, which is made on first use and kept."""
    folder = ROOT / f".venv-{name}"
    python = folder / "bin/python"
    if not (folder / "ready").exists():
        process([sys.executable, "-m", "venv", folder])
        process([python, "-m", "pip", "install", *requirements])
        (folder / "ready").touch()
    return python


def write_yaml(path: Path, content: dict[str, Any]) -> Path:
    path.write_text(json.dumps(content, default=str), encoding="utf-8")
    return path


def countries(N: int, degree: int, rule: str, T: int) -> dict[str, Any]:
    sizes = {"parameters": {"N": N}, "degree": degree, "integration": rule, "T": T}
    return {"model": "multi-country", "solver": "accelerated"} | sizes
