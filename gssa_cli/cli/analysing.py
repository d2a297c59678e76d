"""`gssa simulate`, `gssa moments`, `gssa irf` and `gssa plot`."""

import inspect
from collections.abc import Callable, Mapping
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gssa_cli.cli.options import (
    Against,
    Alone,
    Bands,
    BurnIn,
    Cholesky,
    Csv,
    Cumulative,
    Format,
    Given,
    Levels,
    Pairs,
    Percent,
    Periods,
    PerUnit,
    Points,
    Seed,
    Shock,
    Size,
    Source,
    Start,
    Style,
    Value,
    Variables,
    Where,
    Window,
    listed,
    start_from,
    states_from,
)
from gssa_cli.cli.terminal import say, show
from gssa_cli.report.table import Table

if TYPE_CHECKING:
    from gssa_cli.numerics import Array
    from gssa_cli.solution.moments.table import Moments
    from gssa_cli.solution.solution import Solution

MOST_ROWS_BESIDE_CSV = 50


class Kind(StrEnum):
    policy = "policy"
    ergodic = "ergodic"
    degrees = "degrees"
    convergence = "convergence"
    irf = "irf"
    simulation = "simulation"
    events = "events"
    path = "path"
    cost = "cost"
    moments = "moments"


def simulate(
    source: Source,
    periods: Annotated[int | None, Option(help="How many.  [default: 200, or as --shocks needs]")] = None,
    variables: Variables = None,
    start: Start = None,
    shocks: Annotated[
        Path | None, Option(metavar="FILE", help="A CSV file with a column for each shock, from period 1.")
    ] = None,
    show_shocks: Annotated[bool, Option("--show-shocks", help="Add a column for each shock.")] = False,
    burn_in: BurnIn = 0,
    seed: Seed = 0,
    where: Where = None,
    csv: Csv = None,
    style: Style = Format.text,
) -> None:
    """Simulate a solution, on random shocks or on a history of your own."""
    from gssa_cli.api.solving import load
    from gssa_cli.data.table import read_table
    from gssa_cli.model.selection import shown_names
    from gssa_cli.simulation.shocks import risk_layout
    from gssa_cli.solution.series import by_label
    from gssa_cli.solution.solution import economy_of

    solution = load(source, where=where)
    model = economy_of(solution).model
    names = listed(variables) or shown_names(model)
    series = solution.simulate(
        periods,
        variables=[*names, *model.shock_layout] if show_shocks else names,
        start=start_from(start),
        burn_in=burn_in,
        seed=seed,
        shocks=read_table(shocks, risk_layout(model).labels).columns if shocks else None,
    )
    show(written_table(by_label(series), csv), style=style)


def moments(
    source: Source,
    periods: Periods = 50_000,
    variables: Variables = None,
    logs: Annotated[bool, Option("--logs", help="Of the variables' logarithms.")] = False,
    levels: Annotated[
        list[str] | None, Option(metavar="NAMES", help="With --logs, the variables that stay in levels.")
    ] = None,
    hp: Annotated[
        float | None, Option(metavar="LAMBDA", help="Hodrick-Prescott filter, as in --hp 1600.")
    ] = None,
    lags: Annotated[int, Option(help="Correlations up to this many leads and lags.")] = 1,
    relative_to: Annotated[
        str | None, Option(metavar="NAME", help="Print the business-cycle table, with this as output.")
    ] = None,
    shares: Annotated[bool, Option("--shares", help="Add each shock's share of the variance.")] = False,
    against: Against = None,
    burn_in: BurnIn = 200,
    seed: Seed = 0,
    where: Where = None,
    csv: Csv = None,
    style: Style = Format.text,
) -> None:
    """Means, standard deviations and correlations, or the business-cycle table."""
    from gssa_cli.model.selection import canonical
    from gssa_cli.report.series_tables import cycle_table, estimates_table, moments_grid, moments_tables
    from gssa_cli.solution.comparison import moments_of, statistics_of
    from gssa_cli.solution.solution import economy_of

    solutions = _solutions(source, where, against)
    found = moments_of(
        solutions,
        periods=periods,
        variables=listed(variables),
        logs=logs,
        levels=listed(levels),
        hp=hp,
        lags=lags,
        relative_to=relative_to,
        shares=shares,
        burn_in=burn_in,
        seed=seed,
    )
    model, note = economy_of(solutions[""]).model, _treatment(found[""], periods, hp)
    if relative_to:
        tables = [cycle_table(model, found, canonical(relative_to), note)]
    else:
        tables = moments_tables(model, found, note)
        named = statistics_of(solutions, periods=periods, burn_in=burn_in)
        if named[""]:
            tables.append(estimates_table(named, "The spec's moments, on the spec's seed."))
    if csv:
        write_grid(csv, moments_grid(found))
    show(*errors_beside(solutions), *tables, style=style)


def irf(
    source: Source,
    shock: Shock = None,
    size: Size = 1.0,
    value: Value = None,
    periods: Periods = 40,
    variables: Variables = None,
    start: Start = None,
    at: Annotated[
        list[str] | None,
        Option(
            metavar="STATE=VALUE", help="Set states in the impulse's own period; a list gives a column each."
        ),
    ] = None,
    given: Given = None,
    alone: Alone = False,
    cholesky: Cholesky = False,
    percent: Percent = False,
    points: Points = None,
    levels: Levels = None,
    cumulative: Cumulative = False,
    relative_to: PerUnit = None,
    bands: Bands = None,
    against: Against = None,
    pairs: Pairs = 500,
    seed: Seed = 0,
    where: Where = None,
    csv: Csv = None,
    style: Style = Format.text,
) -> None:
    """Generalized impulse responses, by paired simulations."""
    from gssa_cli.report.series_tables import interleaved
    from gssa_cli.solution.comparison import responses_of
    from gssa_cli.solution.responses import Experiment
    from gssa_cli.solution.series import by_label

    solutions = _solutions(source, where, against)
    experiment = Experiment(
        shock=shock,
        size=size,
        value=value,
        periods=periods,
        variables=listed(variables),
        start=start_from(start),
        at=states_from(at, "--at"),
        given=given,
        alone=alone,
        cholesky=cholesky,
        percent=percent,
        points=listed(points),
        levels=listed(levels),
        cumulative=cumulative,
        relative_to=relative_to,
        pairs=pairs,
        seed=seed,
    )
    found = responses_of(solutions, experiment)
    series, first = {name: responses.mean for name, responses in found.items()}, next(iter(found.values()))
    note = first.description if "" in found else f"{first.impulse}. The first case is {first.origin}."
    if bands is not None:
        low, high = first.band(bands)
        series |= {f"{50 - bands / 2:g}%": low, f"{50 + bands / 2:g}%": high}
        note += " A percentage heads that quantile of the pairs' responses."
    columns = interleaved({name: by_label(values) for name, values in series.items()})
    show(*errors_beside(solutions), written_table(columns, csv, note), style=style)


def plot(
    source: Source,
    kind: Annotated[
        Kind | None, Option(case_sensitive=False, help="[default: policy; for a sweep, moments or cost]")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="A .png, .pdf or .svg file.  [default: <kind>.png]")
    ] = None,
    variables: Variables = None,
    states: Annotated[
        list[str] | None, Option(metavar="NAMES", help="The two states of policy and ergodic.")
    ] = None,
    at: Annotated[
        list[str] | None,
        Option(
            metavar="STATE=VALUE",
            help="Hold other states of a policy, or those of an impulse's period; a list gives a line each.",
        ),
    ] = None,
    along: Annotated[
        str | None, Option(metavar="KEY", help="The swept key that moments are drawn against.")
    ] = None,
    shock: Shock = None,
    size: Size = 1.0,
    value: Value = None,
    periods: Annotated[
        int | None, Option(help="How many.  [default: as in the command of that kind]")
    ] = None,
    start: Start = None,
    given: Given = None,
    when: Annotated[str | None, Option(metavar="CONDITION", help='Of events, as in "mu > 0".')] = None,
    window: Window = 8,
    alone: Alone = False,
    cholesky: Cholesky = False,
    percent: Percent = False,
    points: Points = None,
    levels: Levels = None,
    cumulative: Cumulative = False,
    relative_to: PerUnit = None,
    bands: Bands = None,
    pairs: Pairs = 500,
    seed: Seed = 0,
    against: Against = None,
    where: Where = None,
    title: Annotated[
        str | None, Option(metavar="TEXT", help="Replace the title; --title= leaves it out.")
    ] = None,
    width: Annotated[float | None, Option(metavar="INCHES", help="Of the whole figure.")] = None,
    height: Annotated[float | None, Option(metavar="INCHES", help="Of the whole figure.")] = None,
    font_size: Annotated[float, Option(metavar="POINTS", help="Of titles and labels.")] = 10,
) -> None:
    """Draw policies, errors, responses, simulations, events, a spec's path, or a sweep's moments or costs."""
    defaults = inspect.signature(plot).parameters
    # Only the options that the user set are passed on, so that one with no effect can be reported.
    chosen = {
        name: now for name, now in locals().items() if name in defaults and now != defaults[name].default
    }

    from gssa_cli.api import plotting
    from gssa_cli.report.canvas import format_of, save

    readers: dict[str, Callable[[Any], Any]] = {
        **dict.fromkeys(["variables", "states", "points", "levels"], listed),
        "start": start_from,
        "at": lambda at: states_from(at, "--at"),
    }
    options = {
        name: readers[name](now) if name in readers else now for name, now in chosen.items() if name != "out"
    }
    options["kind"] = str(kind or plotting.default_kind(source, where))
    out = out or Path(f"{options['kind']}.png")
    format_of(out)
    save(plotting.plot(**options), out)
    say(f"Wrote {out}")


def _solutions(source: Path, where: list[str] | None, against: list[str] | None) -> Mapping[str, "Solution"]:
    from gssa_cli.api.solving import load
    from gssa_cli.solution.comparison import beside
    from gssa_cli.solution.solution import heard

    return heard(beside(load(source, where), against, load))


def _treatment(found: "Moments", periods: int, hp: float | None) -> str:
    units = "logs" if found.logged else "levels"
    if found.logged and (others := [name for name in found.mean if name not in found.logged]):
        units += f" ({', '.join(others)} in levels)"
    filtered = f", HP-filtered with lambda = {hp:g} (but for the means)" if hp else ""
    return f"{periods:,} periods and their mirror image, in {units}{filtered}."


def errors_beside(solutions: Mapping[str, "Solution"]) -> list[Table]:
    from gssa_cli.report.series_tables import errors_table

    if len(solutions) == 1:
        return []
    return [errors_table({name or f"degree {one.degree}": one.errors for name, one in solutions.items()})]


def written_table(columns: Mapping[str, "Array"], csv: Path | None, note: str = "", first: int = 0) -> Table:
    """Writes the whole series to `csv`, if there is one, and then tabulates their start only."""
    import numpy as np

    from gssa_cli.io.csv_writer import write_numbers
    from gssa_cli.report.series_tables import series_table

    if csv:
        periods = first + np.arange(len(next(iter(columns.values()))))
        write_numbers(csv, ["period", *columns], [periods, *columns.values()])
        say(f"Wrote {len(periods):,} rows to {csv}")
    return series_table(columns, MOST_ROWS_BESIDE_CSV if csv else None, note, first)


def write_grid(csv: Path, grid: list[list[Any]]) -> None:
    from gssa_cli.io.csv_writer import csv_line, field
    from gssa_cli.support.files import replacing

    with replacing(csv) as file:
        file.writelines(csv_line(map(field, row)) for row in grid)
    say(f"Wrote {len(grid) - 1:,} rows to {csv}")
