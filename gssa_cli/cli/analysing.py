"""The commands that use a solution: `simulate`, `moments`, `irf`, `events`, `plot`, `path` and `welfare`."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gssa_cli
from gssa_cli.cli.options import argument, choice, command, draw, names, present, texts, value
from gssa_cli.cli.terminal import progress_bar, show
from gssa_cli.support.errors import InputError

if TYPE_CHECKING:
    from gssa_cli.solution.solution import Solution

SCALES = "percent points levels"
IMPULSE = (
    f"shock size value start at given alone cholesky {SCALES} cumulative relative_to quantile bands pairs"
)
KINDS = "policy ergodic degrees convergence irf simulation events path profiles distribution incidence"
PICTURE = value(Path, "PATH", "A .png, .pdf or .svg file for the figure; or a folder for it and the numbers.")
File = Path | None


@command(
    "periods variables start seed burn_in",
    shocks=value(Path, "FILE", "A CSV file with a column for each shock, from period 1."),
    show_shocks="Add a column for each shock.",
)
def simulate(source: Path, where: list[str], csv: File, style: str, **options: Any) -> None:
    """Simulate a solution: 200 periods of random shocks, or a history of your own."""
    from gssa_cli.model.selection import shown_names
    from gssa_cli.simulation.shocks import risk_layout
    from gssa_cli.solution.solution import economy_of

    solution = gssa_cli.load(source, where)
    model = economy_of(solution).model
    if options.pop("show_shocks", False):
        options["variables"] = [*(options.get("variables") or shown_names(model)), *model.shock_layout]
    if "shocks" in options:
        from gssa_cli.data.table import read_table

        options["shocks"] = read_table(options["shocks"], risk_layout(model).labels).columns
    present(solution.simulate(**options), style, csv)


@command(
    "variables levels relative_to against bands seed periods",
    logs="Of the variables' logarithms.",
    hp=value(float, "LAMBDA", "Hodrick-Prescott filter, as in --hp 1600."),
    lags=value(int, None, "Correlations up to this many leads and lags.", 1),
    shares="Add each shock's share of the variance.",
    burn_in=value(int, None, "Periods dropped first.", 200),
)
def moments(source: Path, where: list[str], posterior: bool, csv: File, style: str, **options: Any) -> None:
    """Means, standard deviations and correlations, or the business-cycle table."""
    from gssa_cli.report.tables import estimates_table
    from gssa_cli.solution.comparison import moments_of, statistics_of, with_others
    from gssa_cli.solution.moments import MomentStudy
    from gssa_cli.solution.storage import read_solution

    if posterior:
        present(_posterior(source, where).moments(**options), style, csv)
        return
    if "bands" in options:
        raise InputError("The bands of moments are those of a posterior, so --bands needs --posterior.")
    economies = with_others(read_solution(source, where), options.pop("against", None))
    present(moments_of(economies, study := MomentStudy(**options)), style, csv)
    if not study.relative_to and (named := statistics_of(economies, study.periods, study.burn_in))[""]:
        print()
        show(estimates_table(named, "The spec's moments, on the spec's seed."), style=style)


@command(f"variables {IMPULSE} against seed", periods=value(int, None, "How many.", 40))
def irf(source: Path, where: list[str], posterior: bool, csv: File, style: str, **options: Any) -> None:
    """Generalized impulse responses, by paired simulations. --variables may hold formulas, such as I/Y."""
    present((_posterior if posterior else gssa_cli.load)(source, where).irf(**options), style, csv)


def _posterior(folder: Path, where: list[str]) -> Any:
    from gssa_cli.estimation.saving import saved_posterior

    if where:
        raise InputError("A posterior has no cells, so --posterior goes without --where.")
    return saved_posterior(folder)


@command(f"when window variables {SCALES} bands against seed periods", out=PICTURE)
def events(
    source: Path, overrides: list[str], where: list[str], out: File, csv: File, style: str, **options: Any
) -> None:
    """The mean path around the periods in which a condition begins to hold. SOLUTION may be a spec too."""
    from gssa_cli.solution.comparison import order_named

    own, against = _policy(source, overrides, where), dict[str, Any]()
    for name in options.pop("against", []):
        order, label = order_named(name), Path(name).name.removesuffix(".json")
        label = "linear" if order == 1 else f"order {order}" if order else label
        against[name if label in against else label] = name if order else _policy(Path(name), [], [])
    found = own.events(options.pop("when", ""), against=against, **options)
    present(found, style, csv, out, "events", variables=options.get("variables", ()))


@command(
    f"variables periods {IMPULSE} when window seed against",
    kind=choice(f"{KINDS} cost moments", "[default: policy; for a sweep, moments or cost]"),
    out=value(Path, "FILE", "A .png, .pdf or .svg file.  [default: <kind>.png]"),
    states=names("The two states of policy and ergodic."),
    along=value(str, "KEY", "The swept key that moments are drawn against."),
    title=value(str, "TEXT", "Replace the title; --title= leaves it out."),
    width=value(float, "INCHES", "Of the whole figure."),
    height=value(float, "INCHES", "Of the whole figure."),
    font_size=value(float, "POINTS", "Of titles and labels.", 10),
)
def plot(source: Path, kind: str | None, out: File, where: list[str], **options: Any) -> None:
    """Draw policies, errors, responses, simulations, events, a spec's path, or a sweep's moments or costs."""
    from gssa_cli.api.plotting import default_kind

    kind = kind or default_kind(source, where)
    draw(out or Path(f"{kind}.png"), source, kind=kind, where=where, **options)


@command(
    f"variables {SCALES} bands",
    file=argument("SPEC", "A spec with a `path` section, or a Dynare file."),
    against=texts("SPEC", "Another path to show beside it, without the --set."),
    first=value(int, "N", "Show only the periods up to this one.", min=1),
    out=PICTURE,
)
def path(file: Path, overrides: list[str], out: File, csv: File, style: str, **options: Any) -> None:
    """Follow an announced change, under perfect foresight or under risk."""
    from gssa_cli.solution.series import Study
    from gssa_cli.spec.grid import read_grid
    from gssa_cli.transitions.following import follow

    bands, first, against = (options.pop(name, None) for name in ("bands", "first", "against"))
    with progress_bar(None, quiet_if_plain=True) as update:
        own = follow(read_grid(file, overrides), bands, partial(update, 0))
        own.against = {Path(x).stem: follow(read_grid(x), None, partial(update, 0)) for x in against or []}
    own.name = (
        ", ".join(overrides) if overrides and file.stem in own.against else file.stem if against else ""
    )
    study = Study(**options)
    found = own.of(study.variables).until(first).scaled(study)
    present(found, style, csv, out, "path", variables=study.variables)


@command(
    source=argument("POLICY", "A spec, a saved solution, or a result folder."),
    against=value(Path, "POLICY", "Another one. Both then start from its steady state."),
    out=PICTURE,
)
def welfare(
    source: Path, against: File, overrides: list[str], where: list[str], out: File, csv: File, style: str
) -> None:
    """Expected lifetime utility, and the consumption that it is worth. --set and --where apply to POLICY."""
    from gssa_cli.api.solving import is_saved

    settings = [[part.strip() for part in text.partition("=")] for text in overrides]
    formulas = {key.removeprefix("welfare."): text for key, _, text in settings if key.startswith("welfare.")}
    changes = ["".join(parts) for parts in settings if not parts[0].startswith("welfare.")]
    own = _policy(source, changes if is_saved(source) else overrides, where)
    found = gssa_cli.welfare(own, against and _policy(against, [], []), **formulas)
    both = source.stem, against.stem if against else ""
    if both[0] == both[1]:
        both = (
            (", ".join(changes + where), both[1])
            if changes + where
            else (str(source), f"{against} (against)")
        )
    present(replace(found, names=both), style, csv, out, "welfare")


def _policy(source: Path, overrides: list[str], where: list[str]) -> "Solution":
    from gssa_cli.api.analysis import solution_of
    from gssa_cli.api.solving import is_saved

    if is_saved(source) and overrides:
        raise InputError(f"{source} is solved already, so --set takes only keys such as welfare.utility.")
    if where and not is_saved(source):
        raise InputError(f"--where picks a cell of a result folder, but {source} is a spec. Use --set.")
    return gssa_cli.load(source, where) if where else solution_of(source, overrides)
