"""Whether each model in a folder gets one answer: on other seeds, at other degrees, and in other spellings.

    python -m benchmarks.dependability FOLDER_OR_FILE ... [--set KEY=VALUE] [--seconds 90] [--once]

Two solutions agree if their controls are no further apart than twice the sum of their `policy_error`s.
The exit status is 1 if any do not, or if a degree fails above one that is solved.
"""

import argparse
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import gssa_cli
from benchmarks.respellings import RESPELLINGS, Respelling
from gssa_cli.api.solving import Result
from gssa_cli.io.model_file import model_text
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.simulation.units import multipliers
from gssa_cli.solution.solution import Solution, economy_of
from gssa_cli.support.errors import GssaError, shorten

HEADER = ["model", "seed 0", "seconds", "mean error on three seeds", "higher degree", "disagree"]
OTHER_SEEDS, MORE_DEGREES, PERIODS = (1, 2), 2, 2000
MARGIN, ROUNDING = 2, 1e-10
MOST_STATES = 6  # for a higher degree to be tried


@dataclass(frozen=True)
class Run:
    result: Result
    seconds: float

    @property
    def solution(self) -> Solution | None:
        return self.result.solutions.get(self.result.rows[-1]["degree"])

    @property
    def fails_above_a_solution(self) -> bool:
        return (
            bool(self.result.solutions)
            and not self.solution
            and self.result.rows[-1]["status"] != "timed-out"
        )

    def __str__(self) -> str:
        status, best = self.result.rows[-1]["status"], self.solution or self.result.closest
        errors = f"{best.errors.mean:.1f} / {best.errors.max:.1f}" if best else "nothing"
        return errors if self.solution else f"{status}; closest {errors}"


def run(spec: dict[str, Any]) -> Run:
    began = time.process_time()
    result = gssa_cli.solve(spec)
    _ = result.closest
    return Run(result, time.process_time() - began)


def disagreement(first: Solution, other: Run, respelling: Respelling) -> str:
    """In words; empty if they agree on the first one's ergodic set."""
    if not other.solution:
        return other.result.rows[-1]["status"]
    model = economy_of(first).model
    controls = model.controls.names_in(~multipliers(model))
    path = first.simulate(PERIODS, variables=[*model.states, *controls])
    theirs = other.solution.evaluate(**respelling.states({name: path[name] for name in model.states}))
    distance = max(
        np.abs(theirs[name] - path[name]).mean() / (np.abs(path[name]).mean() + ROUNDING) for name in controls
    )
    allowed = MARGIN * sum(10 ** (one.errors.policy or one.errors.mean) for one in (first, other.solution))
    return f"{np.log10(distance):.1f} for {np.log10(allowed):.1f}" if distance > allowed + ROUNDING else ""


def respelled(first: Solution, spec: dict[str, Any]) -> dict[str, str]:
    economy, found = economy_of(first), {}
    for name, respell in RESPELLINGS.items():
        if respelling := respell(economy.model, economy.approximation.steady):
            with tempfile.TemporaryDirectory() as folder:
                file = Path(folder, "model.yaml")
                file.write_text(model_text(respelling.source, []), encoding="utf-8")
                found[name] = disagreement(first, run(spec | {"model": file}), respelling)
    return found


def compared(spec: dict[str, Any], is_once: bool) -> tuple[list[str], bool]:
    first = run(spec)
    row = [str(first), f"{first.seconds:.1f}"]
    if is_once:
        return row, not first.fails_above_a_solution
    seeds = {f"seed {seed}": run(spec | {"seed": seed}) for seed in OTHER_SEEDS}
    means = [one.solution.errors.mean for one in (first, *seeds.values()) if one.solution]
    row.append(f"{min(means):.1f} to {max(means):.1f}" if means else "none is solved")
    if not (solution := first.solution):
        return [*row, "", ", ".join(f"{name} (solved)" for name in seeds if seeds[name].solution)], not means
    model, others = economy_of(solution).model, dict(seeds)
    if model.states.size <= MOST_STATES:
        others["degree"] = run(spec | {"degree": (solution.degree or 0) + MORE_DEGREES})
    found = {name: disagreement(solution, one, Respelling(model.source)) for name, one in others.items()}
    faults = [f"{name} ({words})" for name, words in (found | respelled(solution, spec)).items() if words]
    return [*row, str(others.get("degree", "")), ", ".join(faults)], not faults


def row_for(path: Path, keys: dict[str, Any], is_once: bool) -> tuple[list[str], bool]:
    with numerical_work(1), warnings.catch_warnings(action="ignore"):
        try:
            row, is_sound = compared({"model": path} | keys, is_once)
        except GssaError as error:
            row, is_sound = [f"refused: {shorten(error, 100)}"], True
    return [path.stem, *row], is_sound


def model_files(place: Path) -> list[Path]:
    """A folder may hold specs too."""
    files = [place] if place.is_file() else sorted([*place.rglob("*.yaml"), *place.rglob("*.mod")])
    return [
        file for file in files if file.suffix == ".mod" or "equations:" in file.read_text(encoding="utf-8")
    ]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("places", nargs="+", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="a key of the spec")
    parser.add_argument("--seconds", type=float, default=90, help="the time_limit of each solve")
    parser.add_argument("--once", action="store_true", help="solve each model once, and compare nothing")
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    entries = (entry.partition("=") for entry in given.set)
    keys = {"time_limit": given.seconds} | {key: yaml.safe_load(value) for key, _, value in entries}
    header, status = HEADER[:3] if given.once else HEADER, 0
    print("| " + " | ".join(header) + " |\n|" + " --- |" * len(header))
    files = [file.absolute() for place in given.places for file in model_files(place)]
    with ProcessPoolExecutor(given.jobs) as pool:
        for row, is_sound in pool.map(partial(row_for, keys=keys, is_once=given.once), files):
            print("| " + " | ".join(row) + " |", flush=True)
            status |= not is_sound
    return status


if __name__ == "__main__":
    sys.exit(main())
