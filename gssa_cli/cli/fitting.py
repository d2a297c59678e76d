"""The commands that fit a model to targets or data: `calibrate`, `optimize`, `filter` and `estimate`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from typer import Exit

from gssa_cli.cli.options import argument, command, draw, names, present, texts, value
from gssa_cli.cli.solving import save_run
from gssa_cli.cli.terminal import progress_bar, resumable, say, show, show_warning
from gssa_cli.support.errors import InputError, shorten
from gssa_cli.support.files import check_output

if TYPE_CHECKING:
    from gssa_cli.spec.grid import Grid

BANDS = value(float, "PERCENT", "The share that a band or interval holds.", 90)
File = Path | None


@command()
def calibrate(spec: "Grid", out: File, jobs: int | None, style: str) -> None:
    """Find parameters at which the spec's moments meet their targets. Repeat the command to resume it."""
    from gssa_cli.calibration.findings import calibrated

    _search(calibrated, spec, out or Path("results", spec.name), jobs, None, style)


@command(csv=value(Path, "FILE", "Also write every trial here."))
def optimize(spec: "Grid", out: File, jobs: int | None, csv: File, style: str) -> None:
    """Find the parameters of a rule that make welfare or a loss best. Repeat the command to resume it."""
    from gssa_cli.calibration.optimization import optimized

    _search(optimized, spec, out or Path("results", spec.name), jobs, csv, style)


def _search(
    search: Callable[..., Any], spec: "Grid", out: Path, jobs: int | None, csv: File, style: str
) -> None:
    from gssa_cli.runs.folder import ResultFolder
    from gssa_cli.runs.work import RunOptions

    with resumable("trials so far"), progress_bar(None) as update:
        found = search(spec, RunOptions(out, jobs, None, update, say))
    folder = ResultFolder(out, spec.name, [found.run.cell])
    folder.prepare()
    save_run(found.run, folder)
    if hasattr(found, "trials"):
        draw(out / "search.png", found)
    print()
    present(found, style, csv)
    for message in found.warnings:
        show_warning(message)
    if not found.has_converged:
        say("The search ran out of steps. Start it from these values, or narrow the ranges.", "red")
        raise Exit(1)


def _held(texts: list[str]) -> dict[str, list[float | None]] | None:
    """Reads NAME=VALUES, in which an empty place leaves the variable free."""
    paths = {}
    for text in texts:
        name, _, values = text.partition("=")
        try:
            paths[name.strip()] = [float(x) if x.strip() else None for x in values.strip("[] ").split(",")]
        except ValueError:
            raise InputError(f"Write --hold as in rate=5.3,5.3 or rate=,,5, not {shorten(text)}.") from None
    return paths or None


@command(
    "variables figures",
    file=argument("SPEC", "A YAML spec or a Dynare file."),
    forecast=value(int, "PERIODS", "How far to look ahead; 8 by default.", min=1),
    hold=texts("NAME=VALUES", "Hold a variable in the forecast, as in rate=5.3,5.3.", read=_held),
    by=names("The shocks that hold it; by default, all.", "SHOCKS"),
    posterior="Forecast over the draws in a folder of `gssa estimate`, in SPEC's place.",
    bands=BANDS,
    out=value(Path, "DIR", "Write all numbers and figures here."),
    csv=value(Path, "FILE", "Write the smoothed series here, in full."),
)
def filter(
    file: Path, overrides: list[str], bands: float, out: File, csv: File, style: str, **options: Any
) -> None:
    """Give the likelihood of the spec's data, the history behind them, and a forecast."""
    from gssa_cli.estimation import saving, tables
    from gssa_cli.estimation.filtered import filtered
    from gssa_cli.spec.grid import read_grid

    _check(bands)
    ahead = {"periods": options.get("forecast"), "hold": options.get("hold"), "by": options.get("by")}
    variables, is_over_draws = options.get("variables", []), "posterior" in options
    if is_over_draws and (overrides or out):
        raise InputError(
            "--posterior takes the spec as it was estimated, so it goes without --set and --out."
        )
    with progress_bar(None, quiet_if_plain=True) as update:
        update(0, "solving and filtering")
        if is_over_draws:
            draws = saving.saved_posterior(file)
            shown = draws.futures(**ahead)
            found = [tables.forecast_table(shown, variables or draws.observed, bands)]
        else:
            result = filtered(read_grid(file, overrides))
            update(0, "smoothing")
            future, shown = result.forecast(**ahead), result.smoothed
            explained = [x for x in result.labels(variables) if x not in result.shock_labels]
            parts = result.contributions(explained)
            found = tables.filter_tables(result, variables, parts)
            found.append(tables.forecast_table(future, [*parts, *(ahead["hold"] or ())], bands))
    show(*found, style=style)
    if csv:
        saving.write_columns(csv, saving.dated_columns(shown, bands, variables))
    if out:
        saving.save_filtered(result, parts, future, bands, out, options.get("figures", "png"))
        say(f"Numbers and figures: {out}")


@command(bands=BANDS, csv=value(Path, "FILE", "Also write the draws here."))
def estimate(
    spec: "Grid", out: File, jobs: Any, scheduler: Any, bands: float, figures: str, csv: File, style: str
) -> None:
    """Give the posterior or mode of the spec's `estimate` parameters. Repeat the command to resume it."""
    from gssa_cli.estimation import saving, tables
    from gssa_cli.estimation.estimated import estimated
    from gssa_cli.estimation.problem import read_problem
    from gssa_cli.runs.work import RunOptions

    _check(bands)
    problem, out = read_problem(spec, is_estimating=True), out or Path("results", spec.name)
    draws = problem.settings.draws if problem.method == "posterior" else None
    if csv and not draws:
        raise InputError("`method: mode` gives no draws for --csv. Its numbers are in mode.csv.")
    if csv:
        check_output(csv)
    with resumable("likelihoods so far"), progress_bar(draws, quiet_if_plain=True) as update:
        result = estimated(problem, RunOptions(out, jobs, scheduler, update, say))
    show(*tables.estimation_tables(result, bands), style=style)
    at_mode = saving.save_estimates(result, out, figures)
    if result.failure:
        say(result.failure, "red")
        raise Exit(1)
    if csv:
        saving.write_columns(csv, result.draws)
    say(f"{'Draws, figure' if draws else 'Estimates'} and the solution at the mode: {out}")
    say(f"Spec at the mode: {at_mode}")


def _check(bands: float) -> None:
    if not 0 < bands < 100:
        raise InputError(f"--bands is a percentage between 0 and 100, such as 90, not {bands:g}.")
