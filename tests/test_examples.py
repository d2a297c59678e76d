"""Each shipped example against an answer that is computed here, without the solver."""

import itertools
import re

import endogenous_grid
import numpy as np
import pytest
import yaml
from markov_chains import rouwenhorst
from scipy.interpolate import CubicSpline, RectBivariateSpline
from scipy.stats import norm, qmc
from small_models import EXAMPLES
from support import ROOT, gauss_hermite

import gssa_cli

NODES, WEIGHTS = gauss_hermite(9)


def example(name, **parameters):
    path = EXAMPLES / f"{name}.yaml"
    if not parameters:
        return gssa_cli.solve(path).solution
    model = path.with_stem(f"{name}-model")
    return gssa_cli.solve({"model": model, "degree": 5, "parameters": parameters}).solution


def argmax(objective, low, high):
    for _ in range(45):
        left, right = high - 0.618 * (high - low), low + 0.618 * (high - low)
        rises = objective(left) < objective(right)
        low, high = np.where(rises, left, low), np.where(rises, high, right)
    return low


def value_iteration(ks, zs, rho, sigma, choices, bellman, power, V):
    """k'(k, z) for V = max bellman(k, z, k', E[V'^power]), with k' within choices(k, z)."""
    k, z = np.meshgrid(ks, zs, indexing="ij")

    # A spline is linear in the values that it joins, so both are matrices.
    following = np.clip(rho * zs + sigma * NODES[:, None], zs[0], zs[-1])
    in_z, in_k = CubicSpline(zs, np.eye(len(zs)))(following), CubicSpline(ks, np.eye(len(ks))).c

    def objective(V):
        pieces = in_k @ np.tensordot(WEIGHTS, (V @ in_z.mT) ** power, 1)

        def value(k_next):
            left = np.clip(np.searchsorted(ks, k_next) - 1, 0, len(ks) - 2)
            (a, b, c, d), x = pieces[:, left, range(len(zs))], np.clip(k_next, ks[0], ks[-1]) - ks[left]
            return bellman(k, z, k_next, ((a * x + b) * x + c) * x + d)

        return value

    V = V(k, z)
    for _ in range(15):
        best = argmax(objective(V), *choices(k, z))
        for _ in range(40):
            V = objective(V)(best)
    return RectBivariateSpline(ks, zs, best, kx=1, ky=1), RectBivariateSpline(ks, zs, V)


def test_elastic_labour_has_its_closed_form():
    path = example("elastic-labour", delta=1, gamma=1).simulate()
    alpha, beta, theta = 0.4, 0.9896, 0.357
    hours = theta * (1 - alpha) / (theta * (1 - alpha) + (1 - theta) * (1 - alpha * beta))
    assert path["n"] == pytest.approx(hours, rel=1e-8)
    assert path["i"] == pytest.approx(alpha * beta * path["a"] * path["k"] ** alpha * hours**0.6, rel=1e-8)


def test_the_asset_price_is_burnsides_and_depends_on_risk():
    beta, theta, mu, rho, sigma = 0.95, -1.5, 0.0179, -0.139, 0.0348
    x, i = np.array([-0.05, mu, 0.09]), np.arange(1, 2000)[:, None]
    variance = (sigma / (1 - rho)) ** 2 * (
        i - 2 * rho * (1 - rho**i) / (1 - rho) + rho**2 * (1 - rho ** (2 * i)) / (1 - rho**2)
    )
    certain = beta**i * np.exp(theta * (mu * i + rho * (1 - rho**i) / (1 - rho) * (x - mu)))
    found = example("asset-pricing").evaluate(x=x)
    assert found["v"] == pytest.approx((certain * np.exp(theta**2 * variance / 2)).sum(axis=0), rel=1e-11)
    assert (found["v"] > 1.01 * certain.sum(axis=0)).all()
    safe = np.exp(2.5 * (mu + rho * (x - mu)) - (2.5 * sigma) ** 2 / 2) / beta
    assert found["safe_return"] == pytest.approx(safe, rel=1e-12)


def test_irreversible_investment_agrees_with_value_iteration():
    steady = (0.36 / (1 / 0.96 - 0.9)) ** (1 / 0.64)
    floor = 0.09 * steady

    def cash(k, z):
        return 0.9 * k + np.exp(z) * k**0.36

    policy, _ = value_iteration(
        np.linspace(0.85, 1.45, 45) * steady,
        np.linspace(-0.22, 0.22, 45),
        rho=0.9,
        sigma=0.02,
        choices=lambda k, z: (0.9 * k + floor, np.minimum(cash(k, z) - 0.5, 1.45 * steady)),
        bellman=lambda k, z, k_next, ahead: -1 / (cash(k, z) - k_next) + 0.96 * ahead,
        power=1,
        V=lambda k, z: -25 / (cash(k, z) - k) ** 0.3,
    )
    path = example("irreversible-investment").simulate(2000)
    k, z = path["k"], np.log(path["a"])
    assert 0.05 < (path["i"] < floor + 1e-12).mean() < 0.5
    assert np.abs(path["c"] / (cash(k, z) - policy.ev(k, z)) - 1).mean() < 5e-4


def test_epstein_zin_agrees_with_value_iteration():
    steady, r = (0.36 / (1 / 0.98 - 0.95)) ** (1 / 0.64), 1 / 3

    def cash(k, z):
        return 0.95 * k + np.exp(z) * k**0.36

    policy, value = value_iteration(
        np.linspace(0.6, 1.6, 45) * steady,
        np.linspace(-0.3, 0.3, 31),
        rho=0.9,
        sigma=0.02,
        choices=lambda k, z: (np.maximum(0.9 * k, 0.6 * steady), np.minimum(cash(k, z) - 0.5, 1.6 * steady)),
        bellman=lambda k, z, k_next, ahead: (
            (0.02 * (cash(k, z) - k_next) ** r + 0.98 * ahead ** (-r / 9)) ** 3
        ),
        power=-9,
        V=lambda k, z: 1.86 * (k / steady) ** 0.14 * np.exp(0.2 * z),
    )
    solution = example("epstein-zin")
    k, z = np.linspace(0.6, 1.6, 45)[[15, 18, 21]] * steady, np.array([-0.06, 0, 0.06])  # on the grid
    found = solution.evaluate(k=k, a=np.exp(z))
    assert found["V"] == pytest.approx(value.ev(k, z), rel=1e-5)
    assert found["c"] == pytest.approx(cash(k, z) - policy.ev(k, z), rel=2e-5)


def test_the_borrowing_limit_agrees_with_the_endogenous_grid_method():
    saving, (nodes, weights) = np.linspace(0, 3, 600), gauss_hermite(60)
    w = c = np.array([0, 10.0])
    for _ in range(200):
        ahead = np.interp(1.04 * saving[:, None] + np.exp(0.1 * nodes), w, c) ** -2 @ weights
        c = np.r_[0, (0.9 * 1.04 * ahead) ** -0.5]
        w = c + np.r_[0, saving]
    path = example("borrowing-limit").simulate(2000)
    assert 0.1 < (path["saving"] == 0).mean() < 0.6 and path["saving"].min() == 0
    assert np.abs(path["c"] / np.interp(path["w"], w, c) - 1).mean() < 2e-3


def product_rule(covariance):
    nodes, weights = gauss_hermite(3)
    points = np.array(list(itertools.product(range(3), repeat=len(covariance))))
    return nodes[points] @ np.linalg.cholesky(covariance).T, weights[points].prod(axis=1)


def test_different_countries_satisfy_their_conditions():
    solution = example("different-countries")
    gamma, phi, A = np.linspace(1, 4, 4), np.linspace(0.5, 2, 4), (1 / 0.99 - 0.975) / 0.36
    shocks, weights = product_rule(1e-4 * (1 + np.eye(4)))
    path, errors = solution.simulate(1000, seed=7), []
    for k, a, k_next, c in zip(*(path[name][::20] for name in ("k", "a", "k_next", "c")), strict=True):
        a_next = a**0.95 * np.exp(shocks)
        ahead = solution.evaluate(k=k_next, a=a_next)
        growth = ahead["k_next"] / k_next - 1
        payoff = 0.975 + 0.36 * A * a_next * k_next**-0.64 + phi * growth * (1 + growth / 2)
        euler = weights @ (0.99 * (ahead["c"] / c) ** -gamma * payoff) / (1 + phi * (k_next / k - 1))
        spent = c + k_next + phi / 2 * (k_next - k) ** 2 / k
        errors += [*(euler - 1), spent.sum() / (A * a * k**0.36 + 0.975 * k).sum() - 1]
    assert np.log10(np.abs(errors).mean()) == pytest.approx(solution.errors.mean, abs=0.3)
    assert solution.errors.mean < -5


def test_the_new_keynesian_model_satisfies_its_conditions():
    solution = example("new-keynesian")
    names, rho = ["z_a", "z_u", "z_l", "z_b", "z_r", "z_g"], np.array([0.95, 0.92, 0.881, 0.23, 0.15, 0.95])
    shocks, weights = product_rule(np.diag([0.0045, 0.0054, 0.0182, 0.0023, 0.0028, 0.0038]) ** 2)
    path, errors = solution.simulate(2000, seed=7), []
    for t in range(0, 2000, 20):
        now = {name: series[t] for name, series in path.items()}
        z = dict(zip(names, (rho * [now[name] for name in names] + shocks).T, strict=True))
        ahead = solution.evaluate(R_lag=now["R"], D_lag=now["D"], **z)
        pi, C, utility = ahead["pi"], ahead["C"], np.exp(now["z_u"]) / now["C"]
        cost = np.exp(now["z_u"] + now["z_l"] - now["z_a"]) * now["L"] ** 2.09
        errors += [
            (cost * now["Y"] + 0.99 * 0.83 * weights @ (pi**4.45 * ahead["S"])) / now["S"] - 1,
            (utility * now["Y"] + 0.99 * 0.83 * weights @ (pi**3.45 * ahead["F"])) / now["F"] - 1,
            0.99 * np.exp(now["z_b"]) * now["R"] * weights @ (np.exp(z["z_u"]) / C / pi) / utility - 1,
        ]
    assert path["R"].min() == 1 < path["R"].mean()
    assert np.log10(np.abs(errors).mean()) == pytest.approx(solution.errors.mean, abs=0.3)
    assert solution.errors.mean < -4


def assert_consumption_is(solution, values, consumption):
    path = solution.simulate(3000)
    state = np.abs(path["z"][:, None] - values).argmin(axis=1)
    distance = np.abs(path["c"] / consumption(path["b"], state) - 1)
    assert 0 < (path["mu"] > 0).mean() < 0.6
    assert distance.mean() < 1e-4 and distance.max() < 3e-3


def test_precautionary_saving_agrees_with_the_endogenous_grid_method():
    z, transition = rouwenhorst(0.9, 0.1, 5)
    consumption = endogenous_grid.precautionary_saving(np.exp(z), transition)
    assert_consumption_is(example("precautionary-saving"), z, consumption)


def test_overborrowing_agrees_with_the_endogenous_grid_method():
    z, transition = rouwenhorst(0.54, 0.059 * np.sqrt(1 - 0.54**2), 5)
    assert_consumption_is(example("overborrowing"), z, endogenous_grid.overborrowing(np.exp(z), transition))


def test_countries_with_a_floor_under_investment_satisfy_their_conditions():
    solution, A = example("investment-floor-countries"), (1 / 0.99 - 0.99) / 0.36
    path, errors = solution.simulate(3000, seed=7), []
    assert np.minimum(path["mu"], path["i"]) == pytest.approx(0, abs=1e-15)
    assert (path["mu"] > 0).any()
    draws = norm.ppf(qmc.Sobol(4, seed=0).random(1024))
    draws = np.vstack([draws, -draws])
    shocks = draws @ np.linalg.inv(np.linalg.cholesky(np.cov(draws.T, ddof=0))).T
    shocks = shocks @ np.linalg.cholesky(0.016**2 * (1 + np.eye(4))).T
    for k, a, i, mu, c in zip(*(path[name][::60] for name in ("k", "a", "i", "mu", "c")), strict=True):
        k_next, a_next = 0.99 * k + i, a**0.95 * np.exp(shocks)
        ahead = solution.evaluate(k=k_next, a=a_next)
        growth = ahead["i"] / k_next - 0.01
        payoff = 0.36 * A * a_next * k_next**-0.64 + 0.99 * (1 - ahead["mu"]) + growth * (1 + growth / 2) / 2
        value = 0.99 * ((ahead["c"][:, None] / c) ** -2 * payoff).mean(axis=0)
        errors.append(value / (1 + (i / k - 0.01) / 2 - mu) - 1)
    euler = next(iter(solution.errors.by_equation.values()))
    # These few periods may miss the rare ones at the floor, so their error can be below the reported one.
    assert np.log10(np.abs(errors).mean()) < euler["mean"] + 0.3
    assert euler["mean"] < -3.5


def test_sudden_stops_with_capital_satisfy_their_conditions():
    solution = example("sudden-stop-capital")
    spreads = {"z": (0.537, 0.0134), "zr": (0.572, 0.0196), "zp": (0.737, 0.0335)}
    signs = np.array(list(itertools.product([-1, 1], repeat=3))).T
    following = {
        name: spread * sign for (name, (_, spread)), sign in zip(spreads.items(), signs, strict=True)
    }
    path, errors = solution.simulate(3000, seed=7), []
    for t in range(100, 3000, 20):
        now = {name: series[t] for name, series in path.items()}
        chances = [(1 + rho * np.sign(now[name] * following[name])) / 2 for name, (rho, _) in spreads.items()]
        ahead = solution.evaluate(k=now["k_next"], b=now["b_next"], **following)
        discount = 0.92 * np.prod(chances, axis=0) * ahead["lambda"] / now["lambda"]
        payoff = 0.306 * ahead["y"] / now["k_next"] - 0.088 + 2.75 / 2 * ahead["growth"] ** 2 + ahead["q"]
        errors += [
            discount @ payoff / (now["q"] * (1 - 0.2 * now["mu"])) - 1,
            now["R"] * discount.sum() / (1 - now["mu"]) - 1,
        ]
    assert path["leverage"].max() == pytest.approx(0.2, abs=1e-10)
    assert path["leverage"][path["mu"] > 1e-10] == pytest.approx(0.2, abs=1e-10) and path["mu"].min() >= 0
    assert np.log10(np.abs(errors).mean()) < min(solution.errors.mean + 0.6, -3)


def test_the_starter_spec_of_growth_agrees_with_a_higher_degree():
    judge = gssa_cli.solve({"model": "growth", "solver": "accelerated", "degree": 7, "T": 2000}).solution
    assert example("growth").simulate()["c"] == pytest.approx(judge.simulate()["c"], rel=1e-7)


def test_the_sweep_of_methods_shows_that_one_node_limits_least_squares(gssa):
    smaller = [f"--set={setting}" for setting in ("T=300", "test.T=300", "degree=4")]
    gssa("sweep", EXAMPLES / "compare-methods.yaml", *smaller, "--jobs", 1)
    found = gssa_cli.read_results("results/compare-methods")
    one, five = (found.load({"regression": "ls-svd", "integration": rule}) for rule in ("Q(1)", "Q(5)"))
    assert len(found.rows) == 24 and five.errors.mean < one.errors.mean - 2


def test_every_form_of_the_sensitivity_sweep_is_solved_at_degree_two():
    spec = yaml.safe_load((EXAMPLES / "sensitivity.yaml").read_text(encoding="utf-8"))
    cases, _ = spec.pop("cases"), spec.pop("sweep")
    for case in cases:
        model = {"model": EXAMPLES / case["model"]} if "model" in case else {}
        assert gssa_cli.solve(spec | case | model | {"degree": 2}).solution.errors.mean < -3, case


def test_every_example_has_a_test():
    files = [ROOT / "tests/test_examples.py", ROOT / "tests/solver/test_constraints.py"]
    files += (ROOT / "tests/grid").glob("*.py")
    text = "".join(file.read_text(encoding="utf-8") for file in files)
    used = set(re.findall(r'(?:example\(|sections\(|EXAMPLES / )"([a-z-]+)', text))
    assert {path.stem.removesuffix("-model") for path in EXAMPLES.glob("*.yaml")} <= used
