"""`gssa simulate`, `gssa moments`, `gssa irf` and `gssa plot`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from gssa_cli.cli.options import listed
from gssa_cli.cli.terminal import say, show
from gssa_cli.errors import InputError
from gssa_cli.experiment.results_csv import csv_line, field, read_results
from gssa_cli.files import replacing

if TYPE_CHECKING:
    from gssa_cli.solution.solution import Solution

Source = Annotated[
    Path, Argument(metavar="SOLUTION", help="A saved solution, or the result folder of a run.")
]
Variables = Annotated[list[str] | None, Option(metavar="NAMES", help="Only these, with commas between.")]
Periods = Annotated[int, Option(help="How many.")]
BurnIn = Annotated[int, Option(help="Periods dropped first.")]
Seed = Annotated[int, Option(help="Of the simulated shocks.")]
Csv = Annotated[Path | None, Option(metavar="FILE", help="Also write the numbers here, in full.")]
Shock = Annotated[str | None, Option(metavar="NAME", help="Needed if the model has several.")]
Size = Annotated[float, Option(help="Of the shock, in standard deviations.")]
Alone = Annotated[bool, Option("--alone", help="Do not move correlated shocks with it.")]
Percent = Annotated[bool, Option("--percent", help="Responses in percent of the path without the shock.")]
Start = Annotated[
    list[str] | None,
    Option(metavar="STATE=VALUE", help="Leave the steady state, as in k=40. Responses also take `ergodic`."),
]
MOST_ROWS_BESIDE_CSV = 50


class Kind(StrEnum):
    policy = "policy"
    ergodic = "ergodic"
    degrees = "degrees"
    convergence = "convergence"
    irf = "irf"
    cost = "cost"


def simulate(
    source: Source,
    periods: Periods = 200,
    variables: Variables = None,
    start: Start = None,
    burn_in: BurnIn = 0,
    seed: Seed = 0,
    csv: Csv = None,
) -> None:
    """Simulate a solution."""
    from gssa_cli.report.summaries import series_grid

    series = _load(source).simulate(
        periods, variables=listed(variables), start=_start(start), burn_in=burn_in, seed=seed
    )
    _give(series_grid(series), csv)


def moments(
    source: Source,
    periods: Periods = 50_000,
    variables: Variables = None,
    logs: Annotated[bool, Option("--logs", help="Of the variables' logarithms.")] = False,
    hp: Annotated[
        float | None, Option(metavar="LAMBDA", help="Hodrick-Prescott filter, as in --hp 1600.")
    ] = None,
    lags: Annotated[int, Option(help="Autocorrelations up to this lag.")] = 1,
    burn_in: BurnIn = 200,
    seed: Seed = 0,
    csv: Csv = None,
) -> None:
    """Means, standard deviations, autocorrelations and correlations."""
    from gssa_cli.report.summaries import moments_grid

    found = _load(source).moments(
        periods, variables=listed(variables), logs=logs, hp=hp, lags=lags, burn_in=burn_in, seed=seed
    )
    filtered = f", HP-filtered with lambda = {hp:g} (but for the means)" if hp else ""
    _give(
        moments_grid(found),
        csv,
        f"{periods:,} periods, in {'logs' if logs else 'levels'}{filtered}.",
        digits=4,
    )


def irf(
    source: Source,
    shock: Shock = None,
    size: Size = 1.0,
    periods: Periods = 40,
    variables: Variables = None,
    start: Start = None,
    alone: Alone = False,
    percent: Percent = False,
    pairs: Annotated[int, Option(help="Of simulations with and without the shock.")] = 500,
    seed: Seed = 0,
    csv: Csv = None,
) -> None:
    """Generalized impulse responses, by paired simulations."""
    from gssa_cli.report.summaries import series_grid

    options = {"periods": periods, "variables": listed(variables), "pairs": pairs, "seed": seed}
    series, note = _responses(source, shock, size, start, alone, percent, **options)
    _give(series_grid(series), csv, note)


def plot(
    source: Annotated[Path, Argument(metavar="SOLUTION", help="A saved solution, or a result folder.")],
    kind: Annotated[
        Kind | None, Option(case_sensitive=False, help="[default: policy, or cost for a sweep]")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="A .png, .pdf or .svg file.  [default: <kind>.png]")
    ] = None,
    variables: Variables = None,
    states: Annotated[
        list[str] | None, Option(metavar="NAMES", help="The two states of policy and ergodic.")
    ] = None,
    shock: Shock = None,
    size: Size = 1.0,
    periods: Periods = 40,
    start: Start = None,
    alone: Alone = False,
    percent: Percent = False,
) -> None:
    """Draw policies, the ergodic set, errors by degree, convergence, impulse responses or a sweep's costs."""
    from gssa_cli.numerics.parallel import numerical_work
    from gssa_cli.report import figures
    from gssa_cli.report.canvas import drawing
    from gssa_cli.solution.solution import economy_of

    if kind is None:
        is_sweep = source.is_dir() and len({row["cell"] for row in read_results(source)}) > 1
        kind = Kind.cost if is_sweep else Kind.policy
    out = out or Path(f"{kind}.png")
    with drawing(out) as figure, numerical_work():
        if kind == Kind.cost:
            figures.accuracy_against_cost(figure, read_results(source))
        elif kind == Kind.irf:
            options = {"periods": periods, "variables": listed(variables)}
            figures.responses(figure, *_responses(source, shock, size, start, alone, percent, **options))
        elif kind == Kind.policy:
            figures.policy(figure, economy_of(_load(source)), listed(variables), listed(states))
        elif kind == Kind.ergodic:
            figures.ergodic_set(figure, economy_of(_load(source)), listed(states))
        else:
            draw = figures.errors_by_degree if kind == Kind.degrees else figures.convergence
            draw(figure, economy_of(_load(source)).saved.degrees)
    say(f"Wrote {out}")


def _load(source: Path) -> "Solution":
    from gssa_cli.api import load

    return load(source)


def _start(given: list[str] | None) -> Any:
    from gssa_cli.readers.yaml_reader import parse_yaml

    if given == ["ergodic"]:
        return "ergodic"
    pairs = [text.partition("=") for text in given or []]
    if not all(value for _, _, value in pairs):
        raise InputError("Write --start as STATE=VALUE, as in --start k=40 or --start 'k=[1, 1.1]'.")
    return {name.strip(): parse_yaml(value, f"--start {name}").data for name, _, value in pairs}


def _responses(
    source: Path,
    shock: str | None,
    size: float,
    start: list[str] | None,
    alone: bool,
    percent: bool,
    **options: Any,
) -> tuple[dict[str, Any], str]:
    """The series, and a sentence that states the experiment."""
    from gssa_cli.solution.solution import economy_of

    solution = _load(source)
    series = solution.irf(shock, size, start=_start(start), alone=alone, percent=percent, **options)
    shocks = economy_of(solution).model.shock_layout.labels
    origin = "the ergodic set" if start == ["ergodic"] else ", ".join(start or ["the steady state"])
    others = "; other shocks stay still" if alone else "; correlated shocks move with it"
    return series, (
        f"Responses in {'percent' if percent else 'levels'} to {size:g} standard deviation(s) of "
        f"{shock or shocks[0]} in period 0, from {origin}{others * (len(shocks) > 1)}."
    )


def _give(grid: list[list[Any]], csv: Path | None, note: str = "", digits: int = 6) -> None:
    from gssa_cli.report.summaries import as_table

    if csv:
        with replacing(csv) as file:
            file.writelines(csv_line(map(field, row)) for row in grid)
        say(f"Wrote {len(grid) - 1:,} rows to {csv}")
    show(as_table(grid[: MOST_ROWS_BESIDE_CSV + 1] if csv else grid, digits, note))
