"""Counts the default solver's misses over random draws of each model's seed, calibration and shock size.

    python -m benchmarks.misses FOLDER_OR_FILE ... [--draws 20] [--set KEY=VALUE]

A draw is a miss if it fails and then solves from another draw's solution, if it fails though larger shocks
solve, or if it ends worse than a perturbation. None of these needs an outside answer. The exit status is 1 if
more than one draw in a hundred is a miss.
"""

import argparse
import re
import sys
import time
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import gssa_cli
from benchmarks.dependability import model_files
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.spec.cell import Cells
from gssa_cli.spec.grid import grid_of
from gssa_cli.support.errors import GssaError

MOVE = 0.05  # the most by which a parameter moves, as a share of itself
ROUNDING = -12  # log10 of a mean error below which no policy is better than another
TIE = 0.02  # in log10, between two mean errors
COLUMNS = ["model", "solved", "mean error", "largest error", "median seconds", "most seconds", "misses"]

Spec = dict[str, Any]


@dataclass(frozen=True)
class Draw:
    spec: Spec
    status: str
    solution: Any
    seconds: float


def calibration(spec: Spec) -> dict[str, float]:
    """Gives the parameters that are typed as numbers. Whole ones may be counts or switches, and stay."""
    found, text_of_file = {}, spec["model"].read_text(encoding="utf-8", errors="replace")
    for name, text in Cells(grid_of(spec)).only.source.parameters.items():
        if not re.search(rf"\b{re.escape(name)}\b", text_of_file):  # the reader made it, and it cannot be set
            continue
        with suppress(TypeError, ValueError):
            if float(text) % 1:  # type: ignore[arg-type]
                found[name] = float(text)  # type: ignore[arg-type]
    return found


def moved(value: float, share: float) -> float:
    """Moves a parameter by this share. A discount factor or a gross rate moves in its distance from 1."""
    return 1 + (value - 1) * (1 + share) if abs(value - 1) < 0.15 else value * (1 + share)


def drawn_specs(spec: Spec, numbers: range) -> Iterator[Spec]:
    """Three draws in four have 70% to 100% of the shocks, and the fourth any share down to a millionth."""
    parameters, name = calibration(spec), zlib.crc32(spec["model"].stem.encode())
    for number in numbers:
        random = np.random.default_rng([name, number])
        scale = 10 ** random.uniform(-6, 0) if number % 4 == 3 else min(random.uniform(0.7, 1.3), 1)
        changed = {key: moved(value, random.uniform(-MOVE, MOVE)) for key, value in parameters.items()}
        yield spec | {"seed": number, "parameters": changed, "shock_scale": scale * spec["shock_scale"]}


def solved(spec: Spec) -> Draw:
    began = time.process_time()
    result = gssa_cli.solve(spec)
    row = result.rows[-1]
    solution = result.solution if row["status"] == "solved" else None
    return Draw(spec, row["status"], solution, time.process_time() - began)


def miss(draw: Draw, others: list[Draw], full_scale: float) -> str:
    """Says why the draw is a miss, or nothing if it is none."""
    spec, scale = draw.spec, draw.spec["shock_scale"]
    if draw.solution:
        if draw.solution.errors.mean < ROUNDING:
            return ""
        keys = {"solver": "perturbation"} | ({"degree": min(spec["degree"], 3)} if "degree" in spec else {})
        with suppress(GssaError):
            errors = [one.errors.mean for one in gssa_cli.solve(spec | keys).solutions.values()]
            if min(errors, default=0) < draw.solution.errors.mean - TIE:
                return "worse than a perturbation"
        return ""
    neighbours = [other for other in others if other.solution]
    neighbours.sort(key=lambda other: abs(np.log(other.spec["shock_scale"] / scale)))
    if neighbours and solved(spec | {"start": neighbours[0].solution}).solution:
        return "solves from a neighbour"
    if scale < full_scale and solved(spec | {"shock_scale": full_scale}).solution:
        return "solves with larger shocks"
    return ""


def measured(spec: Spec, numbers: range) -> tuple[list[str], int]:
    """Gives the model's row of the table, and its number of misses."""
    draws = [solved(one) for one in drawn_specs(spec, numbers)]
    misses = [(draw, why) for draw in draws if (why := miss(draw, draws, spec["shock_scale"]))]
    large = [draw for draw in draws if draw.solution and draw.spec["shock_scale"] >= spec["shock_scale"] / 2]
    ranges = [
        f"{min(values):.1f} to {max(values):.1f}" if values else ""
        for values in ([getattr(draw.solution.errors, kind) for draw in large] for kind in ("mean", "max"))
    ]
    statuses = Counter(draw.status for draw in draws)
    counts = [
        f"{statuses.pop('solved', 0)} of {len(draws)}",
        *(f"{n} {word}" for word, n in statuses.items()),
    ]
    seconds = [draw.seconds for draw in draws]
    words = "; ".join(f"draw {draw.spec['seed']} {why}" for draw, why in misses)
    return [", ".join(counts), *ranges, f"{np.median(seconds):.1f}", f"{max(seconds):.1f}", words], len(
        misses
    )


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("places", nargs="+", type=Path)
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--first", type=int, default=0, help="the number of the first draw")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="a key of the spec")
    given = parser.parse_args()
    keys = {key: yaml.safe_load(value) for key, _, value in (entry.partition("=") for entry in given.set)}
    print("| " + " | ".join(COLUMNS) + " |\n|" + " --- |" * len(COLUMNS))
    files = [file.absolute() for place in given.places for file in model_files(place)]
    numbers, misses = range(given.first, given.first + given.draws), 0
    for file in files:
        with numerical_work(1), warnings.catch_warnings(action="ignore"):
            try:
                row, count = measured({"model": file, "time_limit": 90, "shock_scale": 1} | keys, numbers)
            except GssaError as error:
                row, count = [f"refused: {error}"], 0
        print("| " + " | ".join([file.stem, *row]) + " |", flush=True)
        misses += count
    print(f"\n{misses} miss(es) in {len(files) * len(numbers)} draws.")
    return int(100 * misses > len(files) * len(numbers))


if __name__ == "__main__":
    sys.exit(main())
