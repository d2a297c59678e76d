"""Each published cell beside ours, matched by their settings."""

import csv
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gssa_cli.io.results import read_results
from gssa_cli.io.sheet import Record
from gssa_cli.report.pivot import cumulated
from gssa_cli.support.errors import InputError

PUBLISHED = Path(__file__).with_name("published")
ARTICLE = "qe2011"
MEAN_BAND, MAX_BAND = 0.6, 0.8


@dataclass(frozen=True)
class Pair:
    paper: str
    published: Record
    ours: Record

    @property
    def place(self) -> tuple[str, str, str]:
        return self.published["table"], self.published["panel"], self.published["column"]

    @property
    def is_diluted(self) -> bool:
        """The article's Table 5 averages the N Euler errors with 3N + 1 exact conditions."""
        return (self.paper, self.published["table"]) == (ARTICLE, "5")

    @property
    def published_mean(self) -> float | None:
        """As a mean of Euler errors."""
        if not self.published["mean_error"]:
            return None
        N = int(self.published["countries"])
        return float(self.published["mean_error"]) + self.is_diluted * math.log10((4 * N + 1) / N)

    @property
    def gaps(self) -> tuple[float, float] | None:
        """Ours minus published, in the mean and the maximum, if both have a result. Positive is worse."""
        if self.published_mean is None or self.ours["status"] != "solved":
            return None
        largest = float(self.ours["max_error"]) - float(self.published["max_error"])
        return float(self.ours["mean_error"]) - self.published_mean, largest

    @property
    def is_miss(self) -> bool:
        return self.gaps is not None and (self.gaps[0] > MEAN_BAND or self.gaps[1] > MAX_BAND)

    @property
    def is_lost(self) -> bool:
        """Solved in the paper, but not here."""
        return self.published["status"] == "solved" and self.ours["status"] != "solved"

    @property
    def is_set_aside(self) -> bool:
        """The article's marginal-utility panel, and the column of Table 4 whose printed η is in doubt."""
        doubtful = self.place == ("4", "ordinary", "RLS-Tikhonov")
        return self.paper == ARTICLE and (doubtful or self.published["policy"] == "marginal-utility")


def published_rows(paper: str) -> list[Record]:
    with (PUBLISHED / f"{paper}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def table_name(paper: str, number: str) -> str:
    return f"table{number}" if paper == ARTICLE else f"{paper}-table{number}"


def paper_and_number(name: str) -> tuple[str, str]:
    paper, _, number = name.rpartition("table")
    return paper.rstrip("-") or ARTICLE, number


def settings(row: Record) -> dict[str, str]:
    """A published row's settings, under the names of results.csv."""
    method = row["method"].lower()
    if method == "levenberg-marquardt":  # on a linear problem it ends at the least-squares estimate
        method = "rls-tikhonov" if row["regressors"] == "logs" else "ls-svd"
    wanted = {
        key: row[key] for key in ("basis", "regressors", "degree", "normalize", "eta", "kappa", "integration")
    }
    wanted |= {f"parameters.{key}": row[key] for key in ("gamma", "delta", "rho", "sigma")}
    wanted |= {
        "model": row["model"] + "-marginal-utility" * (row["policy"] == "marginal-utility"),
        "parameters.N": row["countries"] if row["model"] == "multi-country" else "",
        "regression": method,
        "T": row["periods"],
    }
    return {key: value for key, value in wanted.items() if value}


def matches(ours: Record, wanted: dict[str, str]) -> bool:
    return all(
        float(ours.get(key) or "nan") == float(value) if value[0].isdigit() else ours[key] == value
        for key, value in wanted.items()
    )


def paired(name: str, ours: Sequence[Record]) -> list[Pair]:
    """The published cells of one table that `ours` holds. The article cumulates CPU time over degrees."""
    paper, number = paper_and_number(name)
    ours = cumulated(ours) if paper == ARTICLE else ours
    wanted = [(row, settings(row)) for row in published_rows(paper) if row["table"] == number]
    return [Pair(paper, row, mine) for row, keys in wanted for mine in ours if matches(mine, keys)]


def whole_table(name: str, results: Path) -> list[Pair]:
    paper, number = paper_and_number(name)
    pairs = paired(name, read_results(results / name))
    if [pair.published for pair in pairs] != [row for row in published_rows(paper) if row["table"] == number]:
        raise InputError(f"{results / name} does not hold each published cell once. Run `make {name}`.")
    return pairs
