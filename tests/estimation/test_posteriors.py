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
from gssa_cli.estimation.likelihoods import Likelihoods
from gssa_cli.estimation.posterior import evaluations, importance, sampling
from gssa_cli.estimation.posterior.importance import weighted_draws
from gssa_cli.estimation.posterior.priors import prior_of
from gssa_cli.estimation.posterior.tempering import Ensemble, log_prior, tempered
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
