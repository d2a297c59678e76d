"""The tables of `gssa filter` and `gssa estimate`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from gssa_cli.estimation.filtered import MEAN, Dated, Filtered, Uncertain
from gssa_cli.model.layout import Layout
from gssa_cli.model.selection import chosen
from gssa_cli.numerics import Array
from gssa_cli.report.measures import number
from gssa_cli.report.table import DASH, Table
from gssa_cli.solution.series import by_label

if TYPE_CHECKING:
    from gssa_cli.estimation.estimated import Estimated

DIGITS = 4
LAST_PERIODS = 8  # of the history, which the files have whole


def band(series: Uncertain, percent: float) -> tuple[Dated, Dated]:
    return series.quantile(0.5 - percent / 200), series.quantile(0.5 + percent / 200)


def labels_in(series: Dated, names: Sequence[str]) -> list[str]:
    """Return these names, with an entry for each element of a vector."""
    known = Layout({name: x.shape[1] if x.ndim > 1 else None for name, x in series.items()})
    return chosen(known, names, "variable").labels


def likelihood_table(result: Filtered) -> Table:
    data = np.array(list(result.data.values()))
    rows: list[list[str] | str] = [
        ["log-likelihood", f"{result.log_likelihood:.2f}"],
        ["standard error", f"{result.standard_error:.2f}" if result.particles else DASH],
        ["particles", f"{result.particles:,}" if result.particles else DASH],
        ["periods", f"{len(result.dates):,}"],
        ["missing values", f"{np.isnan(data).sum():,}"],
    ]
    note = (
        f"{', '.join(result.data)}, from {result.dates[0]} to {result.dates[-1]}. "
        f"The first period's state is {_start(result)}."
    )
    return Table(["filter", result.filter], rows, note=note)


def _start(result: Filtered) -> str:
    if (number := result._observations.lik_init) != 1:
        return f"that of Dynare's lik_init={number}"
    return (
        "diffuse where it drifts, and else ergodic"
        if result._found.is_diffuse
        else "drawn from the ergodic distribution"
    )


def smoothed_table(result: Filtered, labels: list[str]) -> Table:
    columns = by_label(result.smoothed)
    probabilities = {f"{name} binds": values for name, values in result.smoothed.binding.items()}
    rows: list[list[str] | str] = [
        [
            str(result.dates[t]),
            *(number(columns[label][t], DIGITS) for label in labels),
            *(f"{c[t]:.0%}" for c in probabilities.values()),
        ]
        for t in range(len(result.dates))[-LAST_PERIODS:]
    ]
    return Table(
        ["date", *labels, *probabilities], rows, title="Smoothed: the last periods, given all the data"
    )


def contributions_table(parts: dict[str, Dated]) -> Table:
    """Tabulate cov(part, variable) / var(variable), which adds up to one."""
    sources = [name for name in next(iter(parts.values())) if name != MEAN]
    rows: list[list[str] | str] = []
    for label, by_source in parts.items():
        centred = np.array([by_source[name] - by_source[name].mean() for name in sources])
        total = centred.sum(axis=0)
        moves = total.std() > 1e-12 * abs(by_source[MEAN][0])
        rows.append(
            [
                label,
                *(f"{round(100 * part @ total / (total @ total))}" if moves else DASH for part in centred),
            ]
        )
    return Table(
        ["variable", *sources],
        rows,
        title="Each shock's part in history",
        note="Percent of the smoothed variable's variance. A negative part moved against the rest.",
    )


def forecast_table(
    edges: Sequence[Dated], binding: Mapping[str, Array], labels: list[str], percent: float
) -> Table:
    """Tabulate the mean and the ends of its band, and the probability that each constraint binds."""
    dates, (mean, low, high) = edges[0].dates, map(by_label, edges)
    rows: list[list[str] | str] = []
    for label in labels:
        rows.append(label)
        rows += [
            [str(date), *(number(x[label][t], DIGITS) for x in (mean, low, high))]
            for t, date in enumerate(dates)
        ]
    for name, probabilities in binding.items():
        rows.append(f"probability that {name} binds")
        rows += [
            [str(date), f"{probability:.1%}", "", ""]
            for date, probability in zip(dates, probabilities, strict=True)
        ]
    return Table(["date", "mean", f"{50 - percent / 2:g}%", f"{50 + percent / 2:g}%"], rows, title="Forecast")


def mode_table(result: "Estimated", percent: float) -> Table:
    rows: list[list[str] | str] = []
    for estimand in result._problem.estimands:
        error, values = result.standard_errors[estimand.name], result.interval(estimand.name, percent)
        cells = [number(x, DIGITS) for x in (error, *values)] if np.isfinite(error) else [DASH] * 3
        if result.converged and not np.isfinite(error):
            cells[0] = "at a bound" if np.isnan(error) else "not identified"
        mode, ends = result.mode[estimand.name], (estimand.prior.lower, estimand.prior.upper)
        mode = (
            min(ends, key=lambda end: abs(end - mode))
            if cells[0] == "at a bound" and np.isfinite(ends).all()
            else mode
        )
        rows.append([estimand.name, estimand.prior.family, number(mode, DIGITS), *cells])
    is_flat = all(x.prior.family in ("uniform", "none") for x in result._problem.estimands)
    title = (
        "Maximum likelihood"
        if is_flat and not result._problem.likelihoods.stated.log_prior
        else "Posterior mode"
    )
    return Table(
        ["parameter", "prior", "mode", "standard error", f"{50 - percent / 2:g}%", f"{50 + percent / 2:g}%"],
        rows,
        title=title if result.converged else "NOT CONVERGED: this is not the mode",
        note="Standard errors come from the curvature at the mode, and intervals from a normal distribution.",
    )


def posterior_table(result: "Estimated", percent: float) -> Table:
    if result.method == "mode":
        return mode_table(result, percent)
    rows: list[list[str] | str] = []
    for estimand in result._problem.estimands:
        draws, prior = result.draws[estimand.name], estimand.prior
        values = [
            *prior.moments,
            result.mode[estimand.name],
            draws.mean(),
            draws.std(),
            *result.interval(estimand.name, percent),
        ]
        rows.append([estimand.name, prior.family, *(number(value, DIGITS) for value in values)])
    header = ["parameter", "prior", "prior mean", "prior std", "mode", "mean", "std"]
    title = "Posterior" if result.converged else "NOT CONVERGED: this is not the posterior"
    return Table([*header, f"{50 - percent / 2:g}%", f"{50 + percent / 2:g}%"], rows, title=title)


def diagnostics_table(result: "Estimated") -> Table:
    posterior = result._posterior
    kind = "linear " if posterior.counts["linearized"] and posterior.counts["exact"] else ""
    rows: list[list[str] | str] = [
        ["log marginal likelihood", f"{result.log_marginal_likelihood:.2f}"],
        ["its standard error", f"{result.standard_error:.2f}"],
        ["effective draws", f"{result.effective_draws:,.0f}"],
        ["Pareto's k of the weights", f"{result.pareto_k:.2f}"],
        ["converged", "yes" if result.converged else "NO"],
        [f"no {kind}solution: share of the prior", f"{posterior.unsolved_prior:.1%}"],
        ["no solution: share of the final proposals", f"{posterior.unsolved:.1%}"],
        ["likelihoods of the linearized model", f"{posterior.counts['linearized']:,}"],
        ["likelihoods of the global solution", f"{posterior.counts['exact']:,}"],
    ]
    if result.method == "mode":
        laplace = result.log_marginal_likelihood
        rows = [["log marginal likelihood (Laplace)", f"{laplace:.2f}"]] if np.isfinite(laplace) else []
        rows += [["converged", "yes" if result.converged else "NO"]]
    return Table(
        ["filter", result.filter], [["log-likelihood at the mode", f"{result.log_likelihood:.2f}"], *rows]
    )
