import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ALPHA, BETA, ROOT, solved

import gssa_cli
from gssa_cli.solution.moments import hp_cycle

RHO, SIGMA = 0.95, 0.01


@pytest.fixture(scope="module")
def countries():
    return solved(model="multi-country", parameters={"N": 3})


def test_shapes_do_not_depend_on_the_number_of_points(growth, countries):
    assert growth.evaluate(k=48, a=1)["c"].shape == (1,)
    assert growth.evaluate(k=[], a=[])["c"].shape == (0,)
    found = countries.evaluate(k=np.ones((5, 3)), a=np.ones((5, 3)))
    assert (found["k_next"].shape, found["c"].shape) == ((5, 3), (5,))


def test_far_from_the_simulated_region_there_is_a_value_and_a_warning(growth):
    with pytest.warns(gssa_cli.GssaWarning, match="k = 20 is far outside"):
        assert 20 < growth.evaluate(k=20, a=1)["k_next"][0] < 22


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda s: s.evaluate(k=48), "these have none: a"),
        (lambda s: s.evaluate(k=48, a=1, c=1), "not a state"),
        (lambda s: s.evaluate(k=[48, 49], a=[1, 1, 1]), "different numbers"),
        (lambda s: s.evaluate(k=np.nan, a=1), "finite"),
        (lambda s: s.simulate(0), "at least 1"),
        (lambda s: s.simulate(10**12), "too many"),
        (lambda s: s.moments(variables=["k_nxt"]), "Did you mean 'k_next'"),
        (lambda s: s.moments(hp=-1), "positive"),
        (lambda s: s.irf("u"), "no shock 'u'"),
    ],
)
def test_bad_arguments(call, words, growth):
    with pytest.raises(gssa_cli.GssaError, match=words):
        call(growth)


def test_a_simulation_follows_the_policy_from_its_start(growth):
    path = growth.simulate(50, start={"k": 46})
    assert (path["k"][0], path["a"][0]) == (46, 1)
    assert path["k"][1:] == pytest.approx(growth.evaluate(k=path["k"], a=path["a"])["k_next"][:-1], rel=1e-14)
    assert growth.simulate(40, start={"k": 46}, burn_in=10)["c"] == pytest.approx(path["c"][10:], rel=1e-13)


def test_moments_of_the_closed_form(exact):
    """log k' is autoregressive of order 2, with roots α and ρ."""
    found = exact.moments(400_000, logs=True, lags=2)
    variance = SIGMA**2 * (1 + ALPHA * RHO) / ((1 - ALPHA * RHO) * (1 - ALPHA**2) * (1 - RHO**2))
    assert found.mean["k"] == pytest.approx(np.log(ALPHA * BETA) / (1 - ALPHA), abs=0.002)
    assert found.std["k"] == pytest.approx(np.sqrt(variance), rel=0.02)
    assert found.autocorrelation["k"][0] == pytest.approx((ALPHA + RHO) / (1 + ALPHA * RHO), abs=0.002)
    assert found.autocorrelation["a"] == pytest.approx([RHO, RHO**2], abs=0.004)
    assert found.correlation["c"]["k_next"] == pytest.approx(1)


def test_filtered_moments_match_the_spectrum(exact):
    frequency = np.linspace(0, np.pi, 20_000)
    weight = 6400 * (1 - np.cos(frequency)) ** 2
    variance = np.mean((weight / (1 + weight) * SIGMA) ** 2 / (1 + RHO**2 - 2 * RHO * np.cos(frequency)))
    assert exact.moments(logs=True, hp=1600).std["a"] == pytest.approx(np.sqrt(variance), rel=0.02)


@given(st.integers(5, 40), st.floats(1, 1e5))
def test_the_hp_filter_solves_its_least_squares_problem(length, smoothing):
    y, D = np.random.default_rng(length).normal(size=length), np.diff(np.eye(length), n=2, axis=0)
    trend = np.linalg.solve(np.eye(length) + smoothing * D.T @ D, y)
    assert hp_cycle(y[None], smoothing)[0] == pytest.approx(y - trend, abs=1e-8)


def test_logs_of_a_variable_that_is_not_positive():
    solution = solved(model=ROOT / "configs/examples/asset-pricing-model.yaml")
    with pytest.warns(gssa_cli.GssaWarning, match="Left out.*: x"):
        assert "x" not in solution.moments(1000, logs=True).mean
    with pytest.raises(gssa_cli.GssaError, match="has no logarithm: x"):
        solution.moments(1000, logs=True, variables=["x"])


@pytest.mark.parametrize("start", [None, "ergodic", {"k": 0.19}], ids=str)
def test_responses_of_the_closed_form(start, exact):
    t = np.arange(12)
    in_logs = -2 * SIGMA * (RHO ** (t + 1) - ALPHA ** (t + 1)) / (RHO - ALPHA)
    found = exact.irf(size=-2, periods=12, start=start, percent=True, pairs=20)
    assert found["k_next"] == pytest.approx(100 * np.expm1(in_logs), rel=1e-9)
    assert found["k"][0] == 0


def test_a_shock_of_size_zero_has_no_response(growth):
    assert not any(series.any() for series in growth.irf(size=0, pairs=20).values())


def test_correlated_shocks_move_together_unless_alone(countries):
    def impact(**options):
        return np.log1p(countries.irf("e[2]", periods=1, percent=True, pairs=5, **options)["a"][0] / 100)

    assert impact() == pytest.approx(np.sqrt(2) * SIGMA * np.array([0.5, 1, 0.5]))
    assert impact(alone=True) == pytest.approx(np.sqrt(2) * SIGMA * np.array([0, 1, 0]))
