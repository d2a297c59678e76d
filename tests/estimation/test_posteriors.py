"""Posteriors against quadrature, and priors against their moments."""

import math
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats
from support import csv_rows, write

import gssa_cli
from gssa_cli.estimation.estimated import estimated
from gssa_cli.estimation.likelihoods import Likelihoods
from gssa_cli.estimation.posterior import evaluations, importance, sampling
from gssa_cli.estimation.posterior.importance import log_prior, of_peaks, weighted_draws
from gssa_cli.estimation.posterior.priors import prior_of
from gssa_cli.estimation.posterior.tempering import Ensemble, tempered
from gssa_cli.estimation.problem import read_problem
from gssa_cli.runs.work import RunOptions
from gssa_cli.spec.grid import read_grid
from gssa_cli.support.errors import SolveError

MODEL = {
    "parameters": {"rho": 0.5, "sigma": 0.4},
    "shocks": {"e": {"std": "sigma"}},
    "states": {"x": "rho*x + e"},
    "controls": ["p"],
    "equations": ["p = x + E[p(+1)]/2"],
    "reports": {"y": "exp(x)"},
}
X = np.array([0.3, 0.9, 1.2, 0.6, 0.8, 0.1, -0.4, -0.2, 0.5, 1.1])
NO_CUT = (-math.inf, math.inf)


@pytest.fixture(autouse=True)
def small_ensembles(monkeypatch):
    monkeypatch.setattr(sampling, "FEWEST_WALKERS", 12)
    monkeypatch.setattr(sampling, "CLIMBS", 3)
    monkeypatch.setattr(sampling, "SURROGATE_DRAWS_PER_PARAMETER", 15)
    monkeypatch.setattr(importance, "SMALLEST_ROUND", 40)
    monkeypatch.setattr(importance, "FEWEST_PER_PARAMETER", 4)


def spec(columns, parameters, **keys):
    pd.DataFrame(columns).to_csv("data.csv", index=False)
    quick = {"model": write("model.yaml", MODEL), "degree": 1, "T": 300, "test": {"T": 100}}
    return quick | {"data": {"file": "data.csv"}, "estimate": {"parameters": parameters, "draws": 50}} | keys


def log_likelihood(rho, sigma):
    first = stats.norm.logpdf(X[0], 0, sigma / np.sqrt(1 - rho**2))
    return first + sum(stats.norm.logpdf(x, rho * before, sigma) for before, x in pairwise(X))


@pytest.mark.parametrize(
    "family", ["normal", "beta", "gamma", "inv_gamma", "inv_gamma2", "weibull", "uniform"]
)
def test_a_prior_has_its_mean_and_deviation(family):
    prior = prior_of(family, 0.6, 0.15, NO_CUT)
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    values, weights = prior.value(z), weights / weights.sum()
    assert (weights @ values, np.sqrt(weights @ (values - 0.6) ** 2)) == pytest.approx((0.6, 0.15), rel=1e-4)
    cut = prior_of(family, 0.6, 0.15, (0.5, 0.7))
    x = np.linspace(0.5, cut.median, 101)
    assert integrate.simpson(np.exp(cut.log_density(x)), x=x) == pytest.approx(0.5, rel=1e-6)


def test_the_samplers_find_both_peaks_and_the_marginal_likelihood():
    """Under a standard normal prior, each normal peak has a closed form. Half has no solution."""
    centres, width, random = np.array([[1.5, 1.0, 0.5], [-1.0, 1.5, 0.5]]), 0.15, np.random.default_rng(0)

    def likelihood(z):
        peaks = special.logsumexp([stats.norm.logpdf(z, c, width).sum(axis=1) for c in centres], axis=0)
        return np.where(z[:, 1] > 0, peaks + random.normal(-0.125, 0.5, len(z)), -np.inf)

    start = random.standard_normal((96, 3))
    start[:, 1] = np.abs(start[:, 1])
    ensemble = Ensemble(start, likelihood(start), likelihood, log_prior, random)
    mixture = tempered(ensemble, random, lambda _: None)
    draws = weighted_draws(likelihood, mixture, 600, 20_000, random, lambda _: None)
    masses = stats.norm.pdf(centres, 0, np.hypot(1, width)).prod(axis=1)
    assert draws.is_enough(600)
    assert draws.log_marginal_likelihood == pytest.approx(np.log(masses.sum()), abs=3 * draws.error)
    assert draws.weights @ (draws.points[:, 0] > 0) == pytest.approx(masses[0] / masses.sum(), abs=0.06)


def test_the_posterior_is_that_of_the_global_solution():
    """The linearized model takes exp(x) for 1 + x, and so would want a shock nearly twice as large."""
    keys = spec(
        {"y": np.exp(X)}, {"sigma": {"prior": "inv_gamma", "mean": 0.5, "std": "inf"}}, solver="perturbation"
    )
    keys["data"]["filter"] = "gaussian"
    found = gssa_cli.estimate(keys, jobs=1)
    sigma = np.linspace(0.1, 2, 1000)
    prior = 2 * (0.25 / np.pi) / sigma**3 * np.exp(-0.25 / np.pi / sigma**2)
    density = prior * np.exp(log_likelihood(0.5, sigma) - X.sum())
    assert found.converged
    assert found.log_marginal_likelihood == pytest.approx(np.log(np.trapezoid(density, sigma)), abs=0.15)
    assert found.draws["sigma"].mean() == pytest.approx(density @ sigma / density.sum(), abs=0.03)
    assert found.mode["sigma"] == pytest.approx(sigma[np.argmax(density)], abs=0.02)


def test_the_search_goes_on_where_only_the_linearized_model_has_a_solution(monkeypatch):
    """Here the model is made to fail above 0.5, and the linearized one wants about 0.8."""
    solved = Likelihoods.solved

    def checked(values):
        if values[0] > 0.5:
            raise SolveError("too much risk")
        return values

    def exact(self, values):
        return log_likelihood(0.5, checked(values)[0])

    monkeypatch.setattr(Likelihoods, "solved", lambda self, values: solved(self, checked(values)))
    monkeypatch.setattr(Likelihoods, "exact", exact)
    monkeypatch.setattr("gssa_cli.estimation.estimated.MOST_UNSOLVED", 0)
    keys = spec({"y": np.exp(X)}, {"sigma": [0.1, 2]}, solver="perturbation")
    keys["data"]["filter"] = "gaussian"
    with pytest.warns(gssa_cli.GssaWarning, match="that edge shapes it. One cause: too much risk"):
        found = gssa_cli.estimate(keys, jobs=1)
    sigma = np.linspace(0.1, 0.5, 200)
    density = np.exp(log_likelihood(0.5, sigma)) / 1.9
    assert found.log_marginal_likelihood == pytest.approx(np.log(np.trapezoid(density, sigma)), abs=0.2)
    assert found.draws["sigma"].mean() == pytest.approx(density @ sigma / density.sum(), abs=0.03)


DYNARE = """
var x; varexo e; parameters rho; rho = 0.5;
model(linear); x = rho*x(-1) + e; end;
varobs x;
estimated_params;
  rho, normal_pdf, 0.7, 0.4;
  stderr e, gamma_pdf, 0.5, 0.2;
end;
estimated_params_init; rho, 0.6; end;
estimation(datafile=series, first_obs=2);
"""


def test_a_dynare_file_is_estimated_resumed_and_solved_at_its_mode(gssa, monkeypatch):
    write("series.m", f"data = [9; {'; '.join(map(str, 100 * X))}];\nx = data/100;\n")
    command = [
        "estimate",
        write("ar.mod", DYNARE),
        "--set",
        "estimate.draws=100",
        "--jobs",
        1,
        "--out",
        "out",
    ]
    run_job, calls = evaluations.run_job, []

    def stopping(job, threads):
        calls.append(job[1].tobytes())
        if len(calls) == 12:
            raise KeyboardInterrupt
        return run_job(job, threads)

    monkeypatch.setattr(evaluations, "run_job", stopping)
    assert gssa(*command).status == 130
    ran = gssa(*command, "--figures", "svg")
    assert (
        ran.status == 0
        and "Resuming" in ran.err
        and calls[12] == calls[11]
        and Path("out/posterior.svg").exists()
    )
    rho, sigma = np.meshgrid(np.linspace(-0.995, 0.995, 200), np.linspace(0.005, 1.995, 200))
    density = (
        np.exp(log_likelihood(rho, sigma))
        * stats.norm.pdf(rho, 0.7, 0.4)
        * stats.gamma.pdf(sigma, 6.25, scale=0.08)
    )
    shown = {line[:28].split("  ")[0]: line.split() for line in ran.out.splitlines()}
    assert float(shown["log marginal likelihood"][-1]) == pytest.approx(
        np.log(density.sum() * 1e-4), abs=0.15
    )
    assert float(shown["no solution: share of the pr"][-1][:-1]) == pytest.approx(
        100 * stats.norm.sf(0.75), abs=15
    )
    draws = np.array([float(row["rho"]) for row in csv_rows("out/draws.csv")])
    assert draws.max() < 1 and draws.mean() == pytest.approx((density * rho).sum() / density.sum(), abs=0.05)
    at_mode = gssa_cli.load("out")
    assert at_mode.spec["parameters.rho"] == pytest.approx(rho.flat[np.argmax(density)], abs=0.01)
    assert at_mode.irf()["x"][0] == pytest.approx(sigma.flat[np.argmax(density)], abs=0.01)


def test_an_unconverged_run_is_not_passed(gssa):
    keys = spec({"x": X}, {"noise": [0.01, 1]})
    keys["data"]["errors"], keys["estimate"]["max_evaluations"] = {"x": "noise"}, 30
    ran = gssa("estimate", write("spec.yaml", keys), "--jobs", 1, "--out", "out", "--figures", "svg")
    assert ran.status == 1 and "has not converged" in ran.err and "NOT CONVERGED" in ran.out
    assert not Path("out/results.csv").exists() and not Path("out/draws.csv").exists()


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"rho": [0.6, 1]}, "rho starts at 0.5, but its uniform prior lies between 0.6 and 1"),
        ({"rh": [0, 1]}, "Did you mean 'rho'"),
        ({"rho": {"prior": "beta", "mean": 0.5, "std": 0.6}}, "`std` below 0.5"),
        ({"rho": {"prior": "gamma", "mean": 0.5}}, "needs `mean` and `std`"),
        ({"rho": {"prior": "bta"}}, "Did you mean 'beta'"),
        ({"rho": [1, 0]}, "the lowest first"),
        ({"stderr u": [0, 1]}, "with shocks among e"),
        ({}, "give from 1 to"),
    ],
)
def test_bad_priors_are_refused(parameters, words, refusal):
    assert words in refusal("estimate", write("spec.yaml", spec({"x": X}, parameters)))


def moving_average(seed, parameters):
    """θ and σ give the same data as 1/θ and θσ, so the posterior has two peaks."""
    e = np.random.default_rng(seed).standard_normal(61)
    keys = spec({"y": e[1:] + 0.3 * e[:-1]}, parameters, seed=seed)
    model = MODEL | {"states": {"x": "e", "before": "x"}, "reports": {"y": "x + rho*before"}}
    return keys | {"model": write("model.yaml", model)}, e[1:] + 0.3 * e[:-1]


def test_a_peak_that_the_ensemble_loses_is_kept(monkeypatch):
    monkeypatch.setattr(sampling, "CLIMBS", 8)
    monkeypatch.setattr(
        sampling, "tempered", lambda *_: of_peaks(np.ones(1), [np.array([-1.6, 0])], [50 * np.eye(2)])
    )
    keys, y = moving_average(1, {"rho": [0, 6], "sigma": [0.05, 2]})
    keys["estimate"]["draws"] = 150
    rho, sigma = np.linspace(0.01, 5.99, 300)[:, None], np.linspace(0.05, 2, 300)
    angles = np.pi * np.arange(1, 61) / 61  # the covariance is tridiagonal, so sines are its eigenvectors
    squares = (np.sin(np.outer(np.arange(1, 61), angles)).T @ y) ** 2 * 2 / 61
    sizes = 1 + rho**2 + 2 * rho * np.cos(angles)
    logs = (
        -np.log(sizes).sum(1)[:, None] / 2
        - 60 * np.log(sigma)
        - (squares / sizes).sum(1)[:, None] / sigma**2 / 2
    )
    share = special.softmax(logs)[rho[:, 0] > 1].sum()
    assert (gssa_cli.estimate(keys, jobs=1).draws["rho"] > 1).mean() == pytest.approx(
        share, abs=0.1
    ) and share > 0.5


def test_the_mode_names_a_second_peak(monkeypatch):
    monkeypatch.setattr(sampling, "CLIMBS", 8)
    keys = moving_average(0, {"rho": [0, 6], "sigma": [0.05, 2]})[0]
    keys["estimate"]["method"] = "mode"
    with pytest.warns(gssa_cli.GssaWarning, match="a second peak, whose log density is only 0.00 lower"):
        gssa_cli.estimate(keys, jobs=1)


def test_the_mode_marks_what_is_unidentified_or_at_a_bound(gssa):
    keys = spec({"x": X}, {"rho": [0, 0.55], "sigma": [0.1, 2], "scale": [0.5, 2], "idle": [0, 1]})
    keys["estimate"]["method"] = "mode"
    parameters = MODEL["parameters"] | {"scale": 1, "idle": 0.5}
    changes = {"parameters": parameters, "states": {"x": "rho*x + scale*e"}, "reports": {"y": "idle*x"}}
    write("model.yaml", MODEL | changes)
    ran = gssa("estimate", write("spec.yaml", keys), "--jobs", 1, "--out", "out")
    assert "cannot tell sigma, scale apart" in ran.err and "say nothing about idle" in ran.err
    assert ran.status == 0 and ran.out.count("not identified") == 3 and "Maximum likelihood" in ran.out
    assert float(csv_rows("out/mode.csv")[0]["mode"]) == pytest.approx(0.55) and "at a bound" in ran.out


def test_the_mode_is_that_of_the_global_solution():
    keys = spec({"y": np.exp(X)}, {"sigma": [0.1, 2]}, solver="perturbation")
    keys["estimate"]["method"] = "mode"
    found, sigma = gssa_cli.estimate(keys, jobs=1), np.linspace(0.1, 2, 10_000)
    best = sigma[np.argmax(log_likelihood(0.5, sigma))]
    assert found.converged and found.mode["sigma"] == pytest.approx(best, abs=0.005)
    assert found.standard_errors["sigma"] == pytest.approx(best / np.sqrt(2 * len(X)), rel=0.05)


def test_the_default_filter_gives_one_posterior_in_workers_and_on_a_cluster():
    from distributed import LocalCluster

    keys = spec(
        {"y": np.exp(X / 20)},
        {"sigma": {"prior": "gamma", "mean": 0.03, "std": 0.01, "start": 0.02}},
        solver="perturbation",
    )
    found = gssa_cli.estimate(keys, jobs=2)
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, scheduler_port=0, **options) as cluster:
        remote = gssa_cli.estimate(keys, scheduler=cluster.scheduler_address)
    sigma = np.linspace(0.005, 0.1, 500)
    density = stats.gamma.pdf(sigma, 9, scale=0.01 / 3) * np.exp(log_likelihood(0.5, 20 * sigma))
    assert found.filter == "particles" and found.converged
    assert found.draws["sigma"].mean() == pytest.approx(density @ sigma / density.sum(), abs=0.002)
    assert remote.draws["sigma"] == pytest.approx(found.draws["sigma"])


def test_bands_are_quantiles_over_the_draws_until_a_rerun_fails(gssa, monkeypatch):
    monkeypatch.setattr("gssa_cli.estimation.estimated.SOLVED_DRAWS", 40)
    keys, progress = spec({"x": X}, {"sigma": [0.1, 2]}, solver="perturbation"), []
    found = gssa_cli.estimate(keys, "out", jobs=1)
    edges = np.quantile(found.draws["sigma"][:40], [0.05, 0.5, 0.95])
    assert found.irf(shock="e", periods=2, quantile=0.95)["x"] == pytest.approx(edges[2] * np.array([1, 0.5]))
    assert found.irf(periods=2)["x"][0] == pytest.approx(edges[1])
    assert found.moments(3000, quantile=0.05).std["x"] == pytest.approx(edges[0] / np.sqrt(0.75), rel=0.05)
    assert found.forecast(1, quantile=0.8413)["x"][0] == pytest.approx(0.55 + edges[1], abs=0.08)
    assert gssa("irf", "out", "--posterior", "--bands", 90, "--periods", 2, "--csv", "irf.csv").status == 0
    low, median, high = sorted(float(x) for name, x in csv_rows("irf.csv")[0].items() if name[0] == "x")
    assert low < median < high and [low, median, high] == pytest.approx(edges, rel=0.3)
    assert "95%" in gssa("moments", "out", "--posterior", "--bands", 90, "--periods", 500).out
    assert "Forecast" in gssa("filter", "out", "--posterior", "--forecast", 1).out
    write("model.yaml", MODEL | {"states": {"x": "0.4*x + e"}})
    assert "have changed since" in gssa("irf", "out", "--posterior").err
    keys["estimate"]["max_evaluations"] = 20
    with pytest.warns(gssa_cli.GssaWarning):
        problem = read_problem(read_grid(keys), is_estimating=True)
        estimated(problem, RunOptions(jobs=1, update=lambda _, remark: progress.append(remark)))
        gssa_cli.estimate(keys, "out", jobs=1)
    assert any(remark.endswith(" s left") for remark in progress)
    assert {path.name for path in Path("out").glob("*.[cy]*")} == {"draws-unconverged.csv"}
    assert "holds no draws" in gssa("irf", "out", "--posterior").err and any(
        Path("out/earlier").glob("draws-*")
    )
