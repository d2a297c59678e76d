"""Timing a solve, a function or a process."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import gssa_cli
from gssa_cli.experiment.pool import BLAS_THREADS
from gssa_cli.numerics.parallel import numerical_work

Value = TypeVar("Value")
ROOT = Path(__file__).parents[1]
GSSA = [sys.executable, "-m", "gssa_cli"]


@dataclass(frozen=True)
class Line:
    case: str
    ours: str
    baseline: str
    reached: str
    target: str
    is_met: bool


@dataclass(frozen=True)
class Solved:
    seconds: float  # solving, over all degrees
    with_tests: float  # the whole call, which also reads the model and tests each degree
    solution: Any

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s ({self.with_tests:.3g} s with tests), {self.solution.errors.mean:.2f}"


def faster(
    case: str, ours: object, baseline: object, ratio: float, target: float, is_fair: bool = True
) -> Line:
    """`is_fair` is false if the speed came with less accuracy than the target allows."""
    reached = f"{ratio:.{0 if ratio >= 20 else 1 if ratio >= 3 else 2}f}× faster"
    return Line(case, str(ours), str(baseline), reached, f"{target:g}×", ratio >= target and is_fair)


def best_of(repeats: int, work: Callable[[], Value], threads: int = 1) -> tuple[float, Value]:
    """Baselines too run with gssa's settings of NumPy and BLAS, which only help them."""
    runs = []
    for _ in range(repeats):
        with numerical_work(threads):
            began = time.perf_counter()
            value = work()
            runs.append((time.perf_counter() - began, value))
    return min(runs, key=lambda run: run[0])


def solve(spec: Any, repeats: int = 1, threads: int = 1) -> Solved:
    seconds, result = best_of(repeats, lambda: gssa_cli.solve(spec), threads)
    return Solved(sum(row["wall_seconds"] for row in result.rows), seconds, result.solution)


def process(command: Sequence[Any], **variables: str) -> tuple[float, str]:
    """Wall time and output, on one BLAS thread."""
    environment = os.environ | dict.fromkeys([*BLAS_THREADS, "NUMBA_NUM_THREADS"], "1") | variables
    began = time.perf_counter()
    ran = subprocess.run(list(map(str, command)), cwd=ROOT, env=environment, capture_output=True, text=True)
    if ran.returncode:
        raise SystemExit(f"{command} failed:\n{ran.stderr}")
    return time.perf_counter() - began, ran.stdout + ran.stderr
