"""`gssa filter` and `gssa estimate`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from gssa_cli.cli.options import Format, Jobs, Overrides, Style, Variables, listed
from gssa_cli.cli.solving import Out, SpecFile
from gssa_cli.cli.terminal import progress_bar, say, show
from gssa_cli.support.errors import InputError, shorten
from gssa_cli.support.files import check_output


class Ending(StrEnum):
    png = "png"
    pdf = "pdf"
    svg = "svg"


Figures = Annotated[Ending, Option(case_sensitive=False, help="The format of the figures in the folder.")]
Coverage = Annotated[
    float, Option("--bands", metavar="PERCENT", help="The share that a band or interval holds.")
]


def filter(
    spec: SpecFile,
    overrides: Overrides = None,
    variables: Variables = None,
    forecast: Annotated[
        int | None, Option(min=1, metavar="PERIODS", help="How far to look ahead; 8 by default.")
    ] = None,
    hold: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUES", help="Hold a variable in the forecast, as in rate=5.3,5.3."),
    ] = None,
    by: Annotated[
        list[str] | None, Option(metavar="SHOCKS", help="The shocks that hold it; by default, all.")
    ] = None,
    posterior: Annotated[
        bool,
        Option(
            "--posterior", help="Forecast over the draws in a folder of `gssa estimate`, in SPEC's place."
        ),
    ] = False,
    bands: Coverage = 90,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write all numbers and figures here.")] = None,
    figures: Figures = Ending.png,
    csv: Annotated[
        Path | None, Option(metavar="FILE", help="Write the smoothed series here, in full.")
    ] = None,
    style: Style = Format.text,
) -> None:
    """Give the likelihood of the spec's data, the history behind them, and a forecast."""
    from gssa_cli.estimation import saving, tables
    from gssa_cli.estimation.filtered import filtered
    from gssa_cli.model.selection import canonical
    from gssa_cli.spec.grid import read_grid

    _check(bands)
    held: dict[str, Any] = {"hold": dict(map(_path, hold)) if hold else None, "by": listed(by)}
    if posterior:
        if overrides or out:
            raise InputError(
                "--posterior takes the spec as it was estimated, so it goes without --set and --out."
            )
        _forecast_over_draws(spec, forecast, held, listed(variables), bands, csv, style)
        return
    with progress_bar(None, quiet_if_plain=True) as update:
        update(0, "solving and filtering")
        result = filtered(read_grid(spec, overrides or []))
        update(0, "smoothing")
        labels, shocks = result.labels(listed(variables)), result.shock_labels
        explained = [label for label in labels if label not in shocks]
        parts, future = result.contributions(explained), result.forecast(forecast, **held)
    show(
        tables.likelihood_table(result),
        tables.smoothed_table(result, labels if variables else [*labels, *shocks]),
        tables.contributions_table(parts),
        tables.forecast_table(
            [future, *tables.band(future, bands)],
            future.binding,
            list(dict.fromkeys([*explained, *map(canonical, held["hold"] or ())])),
            bands,
        ),
        style=style,
    )
    if csv:
        saving.write_columns(csv, saving.dated_columns(result.smoothed, bands, labels if variables else ()))
    if out:
        saving.save_filtered(result, parts, future, bands, out, figures, **held)
        say(f"Numbers and figures: {out}")


def estimate(
    spec: SpecFile,
    overrides: Overrides = None,
    out: Out = None,
    jobs: Jobs = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Use this Dask scheduler's workers.")
    ] = None,
    bands: Coverage = 90,
    figures: Figures = Ending.png,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Also write the draws here.")] = None,
    style: Style = Format.text,
) -> None:
    """Give the posterior or mode of the spec's `estimate` parameters. Repeat the command to resume it."""
    from gssa_cli.estimation import saving, tables
    from gssa_cli.estimation.estimated import estimated
    from gssa_cli.estimation.problem import read_problem
    from gssa_cli.spec.grid import read_grid

    _check(bands)
    problem = read_problem(read_grid(spec, overrides or []), is_estimating=True)
    out = out or Path("results", problem.grid.name)
    if csv:
        if problem.method == "mode":
            raise InputError("`method: mode` gives no draws for --csv. Its numbers are in mode.csv.")
        check_output(csv)
    try:
        with progress_bar(
            None if problem.method == "mode" else problem.settings.draws, quiet_if_plain=True
        ) as update:
            result = estimated(problem, out, jobs, scheduler, update, say)
    except KeyboardInterrupt:
        say("Interrupted. The likelihoods so far are stored; repeat the command to go on.")
        raise
    show(tables.posterior_table(result, bands), tables.diagnostics_table(result), style=style)
    at_mode = saving.save_estimates(result, problem, out, figures)
    if result.failure:
        say(result.failure, "red")
        raise Exit(1)
    if csv:
        saving.write_columns(csv, result.draws)
    say(f"{'Estimates' if result.method == 'mode' else 'Draws, figure'} and the solution at the mode: {out}")
    say(f"Spec at the mode: {at_mode}")


def _path(text: str) -> tuple[str, list[float | None]]:
    """Read NAME=VALUES, in which an empty place leaves the variable free."""
    name, _, values = text.partition("=")
    try:
        return name.strip(), [
            float(value) if value.strip() else None for value in values.strip("[] ").split(",")
        ]
    except ValueError:
        raise InputError(f"Write --hold as in rate=5.3,5.3 or rate=,,5, and not {shorten(text)}.") from None


def _forecast_over_draws(
    folder: Path,
    periods: int | None,
    held: dict[str, Any],
    names: list[str] | None,
    percent: float,
    csv: Path | None,
    style: str,
) -> None:
    from gssa_cli.estimation import saving, tables

    draws = saving.saved_posterior(folder)
    with progress_bar(None, quiet_if_plain=True) as update:
        update(0, "solving and filtering at each draw")
        edges = [
            draws.forecast(periods, quantile=x, **held)
            for x in (None, 0.5 - percent / 200, 0.5 + percent / 200)
        ]
    labels = tables.labels_in(edges[0], names or draws._problem.likelihoods.observations.names)
    show(tables.forecast_table(edges, {}, labels, percent), style=style)
    if csv:
        saving.write_columns(csv, saving.banded_columns(edges, percent, labels if names else ()))


def _check(bands: float) -> None:
    if not 0 < bands < 100:
        raise InputError(f"--bands is a percentage between 0 and 100, such as 90, not {bands:g}.")
