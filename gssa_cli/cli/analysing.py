"""The commands that use a solution: `simulate`, `moments`, `irf`, `events`, `plot`, `path` and `welfare`."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from gssa_cli.cli.options import (
    IMPULSE,
    IMPULSE_RESULTS,
    SCALES,
    Csv,
    Format,
    Overrides,
    Picture,
    Source,
    Style,
    Where,
    draw,
    present,
    takes,
)
from gssa_cli.cli.terminal import progress_bar, show
from gssa_cli.support.errors import InputError

if TYPE_CHECKING:
    from gssa_cli.solution.solution import Solution


class Kind(StrEnum):
    policy = "policy"
    ergodic = "ergodic"
    degrees = "degrees"
    convergence = "convergence"
    irf = "irf"
    simulation = "simulation"
    events = "events"
    path = "path"
    profiles = "profiles"
    distribution = "distribution"
    incidence = "incidence"
    cost = "cost"
    moments = "moments"


@takes("periods", "variables", "start", "seed", burn_in=0)
def simulate(
    source: Source,
    shocks: Annotated[
        Path | None, Option(metavar="FILE", help="A CSV file with a column for each shock, from period 1.")
    ] = None,
    show_shocks: Annotated[bool, Option("--show-shocks", help="Add a column for each shock.")] = False,
    where: Where = None,
    csv: Csv = None,
    style: Style = Format.text,
    **options: Any,
) -> None:
    """Simulate a solution: 200 periods of random shocks, or a history of your own."""
    from gssa_cli.api.solving import load
    from gssa_cli.model.selection import shown_names
    from gssa_cli.simulation.shocks import risk_layout
    from gssa_cli.solution.solution import economy_of

    solution = load(source, where)
    model = economy_of(solution).model
    if show_shocks:
        options["variables"] = [*(options.get("variables") or shown_names(model)), *model.shock_layout]
    if shocks:
        from gssa_cli.data.table import read_table

        options["shocks"] = read_table(shocks, risk_layout(model).labels).columns
    present(solution.simulate(**options), style, csv)


@takes(
    "variables",
    "logs",
    "levels",
    "hp",
    "lags",
    "relative_to",
    "shares",
    "against",
    "posterior",
    "bands",
    "seed",
    "periods",
    burn_in=200,
)
def moments(
    source: Source, where: Where = None, csv: Csv = None, style: Style = Format.text, **options: Any
) -> None:
    """Means, standard deviations and correlations, or the business-cycle table."""
    from gssa_cli.report.series_tables import estimates_table
    from gssa_cli.solution.comparison import moments_of, statistics_of, with_others
    from gssa_cli.solution.moments import MomentStudy
    from gssa_cli.solution.storage import read_solution

    if options.pop("posterior", False):
        present(_posterior(source, where).moments(**options), style, csv)
        return
    if "bands" in options:
        raise InputError("The bands of moments are those of a posterior, so --bands needs --posterior.")
    economies = with_others(read_solution(source, where), options.pop("against", None))
    study = MomentStudy(**options)
    present(moments_of(economies, study), style, csv)
    if not study.relative_to and (named := statistics_of(economies, study.periods, study.burn_in))[""]:
        print()
        show(estimates_table(named, "The spec's moments, on the spec's seed."), style=style)


@takes(*IMPULSE, "variables", *IMPULSE_RESULTS, "against", "posterior", "seed", periods=40)
def irf(
    source: Source, where: Where = None, csv: Csv = None, style: Style = Format.text, **options: Any
) -> None:
    """Generalized impulse responses, by paired simulations. --variables may hold formulas, such as I/Y."""
    from gssa_cli.api.solving import load

    solved = _posterior(source, where) if options.pop("posterior", False) else load(source, where)
    present(solved.irf(**options), style, csv)


def _posterior(folder: Path, where: Where) -> Any:
    from gssa_cli.estimation.saving import saved_posterior

    if where:
        raise InputError("A posterior has no cells, so --posterior goes without --where.")
    return saved_posterior(folder)


@takes("when", "window", "variables", *SCALES, "bands", "against", "seed", "periods")
def events(
    source: Source,
    overrides: Overrides = None,
    where: Where = None,
    out: Picture = None,
    csv: Csv = None,
    style: Style = Format.text,
    **options: Any,
) -> None:
    """The mean path around the periods in which a condition begins to hold. SOLUTION may be a spec too."""
    from gssa_cli.solution.comparison import order_named

    own = _policy(source, overrides or [], where, bool(overrides))
    against = {}
    for name in options.pop("against", []):
        order = order_named(name)
        label = (
            "linear" if order == 1 else f"order {order}" if order else Path(name).name.removesuffix(".json")
        )
        against[name if label in against else label] = name if order else _policy(Path(name), [], None, False)
    found = own.events(options.pop("when", ""), against=against, **options)
    present(found, style, csv, out, "events", variables=options.get("variables", ()))


@takes(
    *(
        "variables",
        "states",
        "along",
        "periods",
        *IMPULSE,
        *IMPULSE_RESULTS,
        "when",
        "window",
        "seed",
        "against",
    ),
    *("title", "width", "height", "font_size"),
)
def plot(
    source: Source,
    kind: Annotated[
        Kind | None, Option(case_sensitive=False, help="[default: policy; for a sweep, moments or cost]")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="A .png, .pdf or .svg file.  [default: <kind>.png]")
    ] = None,
    where: Where = None,
    **options: Any,
) -> None:
    """Draw policies, errors, responses, simulations, events, a spec's path, or a sweep's moments or costs."""
    from gssa_cli.api.plotting import default_kind

    name = str(kind or default_kind(source, where))
    draw(out or Path(f"{name}.png"), source, kind=name, where=where, **options)


@takes("variables", *SCALES, "bands")
def path(
    spec: Annotated[Path, Argument(metavar="SPEC", help="A spec with a `path` section, or a Dynare file.")],
    overrides: Overrides = None,
    against: Annotated[
        list[Path] | None, Option(metavar="SPEC", help="Another path to show beside it, without the --set.")
    ] = None,
    first: Annotated[
        int | None, Option(min=1, metavar="N", help="Show only the periods up to this one.")
    ] = None,
    out: Picture = None,
    csv: Csv = None,
    style: Style = Format.text,
    **options: Any,
) -> None:
    """Follow an announced change, under perfect foresight or under risk."""
    from gssa_cli.solution.series import Scales
    from gssa_cli.spec.grid import read_grid
    from gssa_cli.transitions.following import follow

    bands, names = options.pop("bands", None), options.pop("variables", [])
    with progress_bar(None, quiet_if_plain=True) as update:
        own = follow(read_grid(spec, overrides or []), bands, lambda remark: update(0, remark))
        own.against = {
            x.stem: follow(read_grid(x), None, lambda remark: update(0, remark)) for x in against or []
        }
    own.name = (
        ", ".join(overrides) if overrides and spec.stem in own.against else spec.stem if against else ""
    )
    present(own.of(names).until(first).scaled(Scales(**options)), style, csv, out, "path", variables=names)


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

    settings = [[part.strip() for part in text.partition("=")] for text in overrides or []]
    formulas = {key.removeprefix("welfare."): text for key, _, text in settings if key.startswith("welfare.")}
    own = _policy(source, overrides or [], where, has_other_keys=len(formulas) < len(settings))
    found = compared_welfare(own, _policy(against, [], None, False) if against else None, formulas)
    changes = ", ".join([*("".join(x) for x in settings if not x[0].startswith("welfare.")), *(where or [])])
    names = [source.stem, against.stem if against else ""]
    if names[0] == names[1]:
        names = [changes, names[1]] if changes else [str(source), f"{against} (against)"]
    present(replace(found, names=(names[0], names[1])), style, csv, out, "welfare")


def _policy(source: Path, overrides: list[str], where: list[str] | None, has_other_keys: bool) -> "Solution":
    from gssa_cli.api.solving import is_saved, load
    from gssa_cli.spec.grid import read_grid

    if not is_saved(source):
        if where:
            raise InputError(f"--where picks a cell of a result folder, but {source} is a spec. Use --set.")
        from gssa_cli.api.policy import solution_of

        return solution_of(read_grid(source, overrides))
    if has_other_keys:
        raise InputError(f"{source} is solved already, so --set takes only keys such as welfare.utility.")
    return load(source, where)
