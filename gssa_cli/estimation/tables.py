"""The tables of `gssa filter` and `gssa estimate`."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gssa_cli.estimation.filtered import MEAN, Dated, Filtered, Uncertain
from gssa_cli.model.selection import chosen
from gssa_cli.report.table import DASH, Table, fixed, number, numbers_table
from gssa_cli.solution.series import by_label, edge_names

if TYPE_CHECKING:
    from gssa_cli.estimation.estimated import Estimated

DIGITS = 4
LAST_PERIODS = 8  # of the history, which the files have whole


def filter_tables(result: Filtered, variables: Sequence[str], parts: Mapping[str, Dated]) -> list[Table]:
    """Tabulates the likelihood, the last periods of the history, and each shock's part in it."""
    labels = result.labels(variables) + ([] if variables else result.shock_labels)
    return [_likelihood_table(result), _smoothed_table(result.smoothed, labels), _contributions_table(parts)]


def _likelihood_table(result: Filtered) -> Table:
    rows = [
        ["log-likelihood", f"{result.log_likelihood:.2f}"],
        ["standard error", f"{result.standard_error:.2f}" if result.particles else DASH],
        ["particles", f"{result.particles:,}" if result.particles else DASH],
        ["periods", f"{len(result.dates):,}"],
        ["missing values", f"{np.isnan(list(result.data.values())).sum():,}"],
    ]
    start = "drawn from the ergodic distribution"
    if result._observations.lik_init != 1:
        start = f"that of Dynare's lik_init={result._observations.lik_init}"
    elif result._found.is_diffuse:
        start = "diffuse where it drifts, and else ergodic"
    sample = f"{', '.join(result.data)}, from {result.dates[0]} to {result.dates[-1]}"
    return Table(["filter", result.filter], rows, note=f"{sample}. The first period's state is {start}.")


def _smoothed_table(smoothed: Uncertain, labels: list[str]) -> Table:
    series, binding = by_label(smoothed), smoothed.binding
    rows = []
    for t in range(len(smoothed.dates))[-LAST_PERIODS:]:
        shares = [f"{x[t]:.0%}" for x in binding.values()]
        rows.append([smoothed.dates[t], *(series[label][t] for label in labels), *shares])
    header = ["date", *labels, *(f"{name} binds" for name in binding)]
    return numbers_table(header, rows, DIGITS, title="Smoothed: the last periods, given all the data")


def _contributions_table(parts: Mapping[str, Dated]) -> Table:
    """Tabulates cov(part, variable) / var(variable), which adds up to one."""
    sources, rows = [name for name in next(iter(parts.values()), ()) if name != MEAN], []
    for label, by_source in parts.items():
        centred = np.array([by_source[name] - by_source[name].mean() for name in sources])
        total = centred.sum(axis=0)
        moves = total.std() > 1e-12 * abs(by_source[MEAN][0])
        shares = [100 * x @ total / (total @ total) if moves else None for x in centred]
        rows.append([label, *(fixed(share, 0) for share in shares)])
    note = "Percent of the smoothed variable's variance. A negative part moved against the rest."
    return Table(["variable", *sources], rows, title="Each shock's part in history", note=note)


def forecast_table(future: Uncertain, names: Sequence[str], percent: float) -> Table:
    """Tabulates the mean and the edges of its band, and the probability that each constraint binds."""
    edges, dates, rows = future.with_band(percent), list(enumerate(future.dates)), list[list[str] | str]()
    for label in chosen(future.layout, names, "variable").labels:
        rows += [label, *([str(date), *(number(x[label][t], DIGITS) for x in edges)] for t, date in dates)]
    for name, shares in future.binding.items():
        rows.append(f"probability that {name} binds")
        rows += [[str(date), f"{shares[t]:.1%}", "", ""] for t, date in dates]
    return Table(["date", "mean", *edge_names(percent)], rows, title="Forecast")


def estimation_tables(result: "Estimated", percent: float) -> list[Table]:
    rows = [["log-likelihood at the mode", f"{result.log_likelihood:.2f}"]]
    converged, marginal = ["converged", "yes" if result.converged else "NO"], result.log_marginal_likelihood
    if result.method == "mode":
        rows += [["log marginal likelihood (Laplace)", f"{marginal:.2f}"]] * math.isfinite(marginal)
        return [_mode_table(result, percent), Table(["filter", result.filter], [*rows, converged])]
    linearized, exact = result._counts["linearized"], result._counts["exact"]
    solution = "linear solution" if linearized and exact else "solution"
    rows += [
        ["log marginal likelihood", f"{marginal:.2f}"],
        ["its standard error", f"{result.standard_error:.2f}"],
        ["effective draws", f"{result.effective_draws:,.0f}"],
        ["Pareto's k of the weights", f"{result.pareto_k:.2f}"],
        converged,
        [f"no {solution}: share of the prior", f"{result.unsolved_share:.1%}"],
        ["no solution: share of the final proposals", f"{result._posterior.unsolved:.1%}"],
        ["likelihoods of the linearized model", f"{linearized:,}"],
        ["likelihoods of the global solution", f"{exact:,}"],
    ]
    return [_posterior_table(result, percent), Table(["filter", result.filter], rows)]


def _mode_table(result: "Estimated", percent: float) -> Table:
    priors, rows = result._problem.priors, []
    for (name, mode), prior in zip(result.mode.items(), priors, strict=True):
        error, ends = result.standard_errors[name], np.array([prior.lower, prior.upper])
        cells: list[Any] = [error, *result.interval(name, percent)] if np.isfinite(error) else [DASH] * 3
        if result.converged and not np.isfinite(error):
            cells[0] = "at a bound" if np.isnan(error) else "not identified"
            if np.isnan(error) and np.isfinite(ends).all():
                mode = ends[np.argmin(np.abs(ends - mode))]
        rows.append([name, prior.family, mode, *cells])
    are_flat = all(prior.family in ("uniform", "none") for prior in priors)
    has_more = result._problem.likelihoods.stated.log_prior
    title = "Maximum likelihood" if are_flat and not has_more else "Posterior mode"
    title = title if result.converged else "NOT CONVERGED: this is not the mode"
    note = "Standard errors come from the curvature at the mode, and intervals from a normal distribution."
    header = ["parameter", "prior", "mode", "standard error", *edge_names(percent)]
    return numbers_table(header, rows, DIGITS, title=title, note=note)


def _posterior_table(result: "Estimated", percent: float) -> Table:
    rows = []
    for (name, x), prior in zip(result.draws.items(), result._problem.priors, strict=True):
        posterior = [result.mode[name], x.mean(), x.std(), *result.interval(name, percent)]
        rows.append([name, prior.family, *prior.moments, *posterior])
    header = ["parameter", "prior", "prior mean", "prior std", "mode", "mean", "std", *edge_names(percent)]
    title = "Posterior" if result.converged else "NOT CONVERGED: this is not the posterior"
    return numbers_table(header, rows, DIGITS, title=title)
