"""The tables of `gssa filter` and `gssa estimate`."""

from typing import TYPE_CHECKING

import numpy as np

from gssa_cli.estimation.filtered import MEAN, Dated, Filtered, Uncertain
from gssa_cli.report.measures import number
from gssa_cli.report.table import DASH, Table
from gssa_cli.solution.series import by_label

if TYPE_CHECKING:
    from gssa_cli.estimation.estimated import Estimated

DIGITS = 4
LAST_PERIODS = 8  # of the history, which the files have whole


def band(series: Uncertain, percent: float) -> tuple[Dated, Dated]:
    return series.quantile(0.5 - percent / 200), series.quantile(0.5 + percent / 200)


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
        "The first period's state is drawn from the ergodic distribution."
    )
    return Table(["filter", result.filter], rows, note=note)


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
    """cov(part, variable) / var(variable), which adds up to one."""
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


def forecast_table(future: Uncertain, labels: list[str], percent: float) -> Table:
    mean, low, high = map(by_label, (future, *band(future, percent)))
    rows: list[list[str] | str] = []
    for label in labels:
        rows.append(label)
        rows += [
            [str(date), *(number(x[label][t], DIGITS) for x in (mean, low, high))]
            for t, date in enumerate(future.dates)
        ]
    for name, probabilities in future.binding.items():
        rows.append(f"chance that {name} binds")
        rows += [
            [str(date), f"{probability:.1%}", "", ""]
            for date, probability in zip(future.dates, probabilities, strict=True)
        ]
    return Table(["date", "mean", f"{50 - percent / 2:g}%", f"{50 + percent / 2:g}%"], rows, title="Forecast")


def posterior_table(result: "Estimated", percent: float) -> Table:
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
    return Table(["filter", result.filter], rows)
