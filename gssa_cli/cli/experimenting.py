"""`gssa path`, `gssa welfare` and `gssa events`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from gssa_cli.cli.analysing import errors_beside, write_grid, written_table
from gssa_cli.cli.options import (
    Against,
    Bands,
    Csv,
    Format,
    FromReference,
    Levels,
    Overrides,
    Periods,
    Picture,
    Points,
    Seed,
    Source,
    Style,
    Variables,
    Where,
    Window,
    listed,
)
from gssa_cli.cli.terminal import progress_bar, say, show
from gssa_cli.report.table import Table
from gssa_cli.support.errors import InputError

if TYPE_CHECKING:
    from gssa_cli.solution.series import Traces
    from gssa_cli.solution.solution import Solution

PICTURES = (".png", ".pdf", ".svg")


def path(
    spec: Annotated[Path, Argument(metavar="SPEC", help="A spec with a `path` section, or a Dynare file.")],
    overrides: Overrides = None,
    against: Annotated[
        list[Path] | None, Option(metavar="SPEC", help="Another path to show beside it, without the --set.")
    ] = None,
    variables: Variables = None,
    percent: FromReference = False,
    points: Points = None,
    levels: Levels = None,
    bands: Bands = None,
    first: Annotated[
        int | None, Option(min=1, metavar="N", help="Show only the periods up to this one.")
    ] = None,
    out: Picture = None,
    csv: Csv = None,
    style: Style = Format.text,
) -> None:
    """Follow an announced change, under perfect foresight or under risk."""
    from gssa_cli.spec.grid import read_grid
    from gssa_cli.transitions.following import follow

    with progress_bar(None, quiet_if_plain=True) as update:
        own = follow(read_grid(spec, overrides or []), bands, lambda remark: update(0, remark))
        others = {
            file.stem: follow(read_grid(file), None, lambda remark: update(0, remark))
            for file in against or []
        }
    own.name = ", ".join(overrides) if overrides and spec.stem in others else spec.stem if others else ""
    names, scales = (
        listed(variables),
        {"percent": percent, "points": listed(points), "levels": listed(levels)},
    )
    found = {name: one.of(names, strict=not name).until(first) for name, one in {"": own, **others}.items()}
    errors = {
        f"log10 {kind} error": values[: len(found[""].periods)] for kind, values in (own.errors or {}).items()
    }
    show(_traces_table(found, scales, _csv_files(out, csv, "path"), errors), style=style)
    _draw(out, "path", found.pop(""), against=found, variables=names, **scales)


def welfare(
    source: Annotated[Path, Argument(metavar="POLICY", help="A spec, a saved solution, or a result folder.")],
    against: Annotated[
        Path | None, Option(metavar="POLICY", help="Another one. Both then start from its steady state.")
    ] = None,
    overrides: Overrides = None,
    where: Where = None,
    out: Picture = None,
    csv: Csv = None,
    style: Style = Format.text,
) -> None:
    """Expected lifetime utility, and the consumption that it is worth. --set and --where apply to POLICY."""
    from gssa_cli.api.policy import compared_welfare
    from gssa_cli.report.search_tables import welfare_grid, welfare_table

    settings = [[part.strip() for part in text.partition("=")] for text in overrides or []]
    formulas = {key.removeprefix("welfare."): text for key, _, text in settings if key.startswith("welfare.")}
    own = _policy(source, overrides or [], where, has_other_keys=len(formulas) < len(settings))
    found = compared_welfare(own, _policy(against, [], None, False) if against else None, formulas)
    changes = ", ".join([*("".join(x) for x in settings if not x[0].startswith("welfare.")), *(where or [])])
    names = [source.stem, against.stem if against else ""]
    if names[0] == names[1]:
        names = [changes, names[1]] if changes else [str(source), f"{against} (against)"]
    found = replace(found, names=(names[0], names[1]))
    for file in _csv_files(out, csv, "welfare"):
        write_grid(file, welfare_grid(found))
    show(welfare_table(found), style=style)
    _draw(out, "welfare", found)


def _policy(source: Path, overrides: list[str], where: list[str] | None, has_other_keys: bool) -> "Solution":
    from gssa_cli.api.policy import is_saved, solution_of
    from gssa_cli.api.solving import load
    from gssa_cli.spec.grid import read_grid

    if not is_saved(source):
        if where:
            raise InputError(f"--where picks a cell of a result folder, but {source} is a spec. Use --set.")
        return solution_of(read_grid(source, overrides))
    if has_other_keys:
        raise InputError(f"{source} is solved already, so --set takes only keys such as welfare.utility.")
    return load(source, where)


def events(
    source: Source,
    when: Annotated[str, Option(metavar="CONDITION", help='As in "mu > 0" or "y < mean(y) - 2*std(y)".')],
    window: Window = 8,
    variables: Variables = None,
    percent: FromReference = False,
    points: Points = None,
    levels: Levels = None,
    bands: Bands = None,
    against: Against = None,
    periods: Periods = 50_000,
    seed: Seed = 0,
    overrides: Overrides = None,
    where: Where = None,
    out: Picture = None,
    csv: Csv = None,
    style: Style = Format.text,
) -> None:
    """The mean path around the periods in which a condition begins to hold. SOLUTION may be a spec too."""
    from gssa_cli.api.policy import solution_of
    from gssa_cli.solution.comparison import beside, events_of
    from gssa_cli.solution.events import EventStudy
    from gssa_cli.solution.solution import heard

    own = _policy(source, overrides or [], where, bool(overrides))
    solutions = heard(beside(own, against, solution_of))
    found = events_of(solutions, EventStudy(when, window, listed(variables), periods, bands, seed))
    scales = {"percent": percent, "points": listed(points), "levels": listed(levels)}
    show(
        *errors_beside(solutions),
        _traces_table(found, scales, _csv_files(out, csv, "events"), {}),
        style=style,
    )
    others = {name: traces for name, traces in found.items() if name}
    _draw(out, "events", found[""], against=others, variables=listed(variables), **scales)


def _traces_table(
    traces: Mapping[str, "Traces"], scales: dict[str, Any], files: list[Path], more: Mapping[str, Any]
) -> Table:
    from gssa_cli.report.series_tables import interleaved
    from gssa_cli.solution.series import Scales, by_label, in_common_scales

    scaled = in_common_scales(traces, Scales(**scales))
    own, series = scaled[""], dict[str, Any](scaled)
    note = " ".join([own.description, *own.remarks])
    if own.band:
        series |= dict(
            zip((f"{50 + sign * own.band_percent / 2:g}%" for sign in (-1, 1)), own.band, strict=True)
        )
        note += f" A percentage heads that quantile of the {own.outcomes}."
    columns = interleaved({name: by_label(values) for name, values in series.items()}) | dict(more)
    for file in files[1:]:
        written_table(columns, file, note, int(own.periods[0]))
    return written_table(columns, files[0] if files else None, note, int(own.periods[0]))


def _csv_files(out: Path | None, csv: Path | None, name: str) -> list[Path]:
    is_folder = out and out.suffix.lower() not in PICTURES
    return [file for file in (csv, out / f"{name}.csv" if out and is_folder else None) if file]


def _draw(out: Path | None, name: str, result: Any, **options: Any) -> None:
    if out:
        from gssa_cli.api.plotting import plot
        from gssa_cli.report.canvas import save

        file = out if out.suffix.lower() in PICTURES else out / f"{name}.png"
        save(plot(result, **options), file)
        say(f"Wrote {file}")
