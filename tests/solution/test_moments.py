import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import ALPHA, growth_with, solved

import gssa_cli
from gssa_cli.solution.formulas import Calculation

RHO, SIGMA = 0.95, 0.01


def calculated(text, **series):
    arrays = {name: np.atleast_2d(values)[:, None] for name, values in series.items()}
    return Calculation(text, arrays, {"w": np.array([0.25, 0.75]), "two": np.array(2.0)}, {}).value()


@given(st.integers(8, 60), st.integers(0, 100))
def test_statistics_agree_with_scipy(length, seed):
    x, y = np.random.default_rng(seed).lognormal(size=(2, length))
    expected = {
        "mean(x) + var(y)^two": x.mean() + y.var() ** 2,
        "std(diff(log(x)))": np.diff(np.log(x)).std(),
        "skew(x)": stats.skew(x),
        "kurtosis(x)": stats.kurtosis(x, fisher=False),
        "quantile(x/y, 0.3)": np.quantile(x / y, 0.3),
        "corr(x, diff(y))": stats.pearsonr(x[1:], np.diff(y))[0],
        "cov(x, lag(y, 2))": np.cov(x[2:], y[:-2], ddof=0)[0, 1],
        "autocorr(x)": stats.pearsonr(x[1:], x[:-1])[0],
        "mean(x > mean(x) + std(y)/10)": np.mean(x > x.mean() + y.std() / 10),
        "mean(v[2]/v[1]) + std(w @ v)": np.mean(y / x) + np.std(0.25 * x + 0.75 * y),
    }
    found = {text: calculated(text, x=x, y=y, v=[x, y]) for text in expected}
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("c/k", "this is a series"),
        ("mean(cc)", "Did you mean 'c'"),
        ("stdev(c)", "Did you mean 'std'"),
        ("std(mean(c))", "needs a series"),
        ("mean(E[c(+1)])", "reports"),
        ("std(hp(c, k))", "must be a number or a parameter"),
        ("std(hp(c, 1e16))", "must be positive"),
        ("quantile(c, 95)", "between 0 and 1"),
        ("autocorr(c, 0.5)", "whole number"),
        ("mean(c[2])", "from 1 to 1"),
        ("mean(log(a - 1) > 0)", "not always positive"),
        ("corr(c, a^0)", "never moves"),
        ("__import__('os')", "not a function"),
    ],
)
def test_a_bad_formula_is_refused_with_its_cause(formula, words, growth):
    with pytest.raises(gssa_cli.GssaError, match=words):
        growth.statistics({"m": formula}, periods=100)


def test_the_mean_of_capital_shows_precaution_on_every_seed(growth):
    steady = growth.steady_state["k"]
    excess = [100 * (growth.moments(variables=["k"], seed=seed).mean["k"] / steady - 1) for seed in range(8)]
    assert excess == pytest.approx([0.16] * 8, abs=0.04)


def test_standard_errors_match_the_spread_over_seeds(exact):
    formulas = {
        "mean": "mean(k)",
        "tail": "quantile(c, 0.1)",
        "rho": "autocorr(a)",
    }
    runs = [exact.statistics(formulas, periods=2000, seed=seed) for seed in range(80)]
    for name in formulas:
        spread = np.std([run[name].value for run in runs], ddof=1)
        assert np.mean([run[name].standard_error for run in runs]) == pytest.approx(spread, rel=0.25)


def test_the_table_and_the_formulas_agree(growth):
    table = growth.moments(5000, logs=True, levels=["a"], hp=1600, relative_to="c")
    formulas = {
        "std": "std(hp(log(k), 1600))",
        "ratio": "std(hp(a, 1600)) / std(hp(log(c), 1600))",
        "mean": "mean(log(k))",
        "steady": "log(steady(k))",
        "lead": "corr(hp(log(k), 1600), lag(hp(log(c), 1600)))",
    }
    found = growth.statistics(formulas, periods=5000, seed=0)
    for name, value, error in [
        ("std", table.std["k"], table.standard_error.std["k"]),
        ("ratio", table.relative_std["a"], table.standard_error.relative_std["a"]),
        ("mean", table.mean["k"], table.standard_error.mean["k"]),
    ]:
        assert (found[name].value, found[name].standard_error) == pytest.approx((value, error), rel=1e-6)
    assert found["lead"].value == pytest.approx(table.cross_correlation["k"][1], abs=2e-3)
    steady = np.log(growth.steady_state["k"])
    assert [found["mean"].steady_state, table.steady_state["k"], found["steady"].value] == pytest.approx(
        [steady] * 3
    )
    assert (found["std"].steady_state, found["lead"].steady_state) == (0, None)


def test_leads_and_lags_of_the_closed_form(exact):
    """log k is the sum of α^j log a, lagged j + 1 periods, so capital follows productivity."""
    cross = exact.moments(logs=True, relative_to="a", lags=2).cross_correlation["k"]
    variance_ratio = (1 + ALPHA * RHO) / ((1 - ALPHA * RHO) * (1 - ALPHA**2))
    next_period = 1 / (1 - ALPHA * RHO) / np.sqrt(variance_ratio)
    assert [cross[lead] for lead in (-2, 0, 1)] == pytest.approx(
        next_period * RHO ** np.array([3, 1, 0]), abs=0.01
    )


def test_shares_of_the_variance():
    model = growth_with(
        shocks={"u": {"std": "2*sigma"}}, states={"a": "a^rho * exp(e + u)", "z": "0.5*z + u"}
    )
    shares = solved(model=model).moments(logs=True, levels=["z"], shares=True).variance_share
    assert shares["a"] == pytest.approx({"e": 0.2, "u": 0.8}, abs=0.02)
    assert shares["z"] == {"e": 0, "u": 1}


def test_a_series_that_never_moves_has_no_correlations():
    found = solved(model=growth_with(reports={"one": "c/c"})).moments(500, relative_to="c", shares=True)
    assert found.std["one"] == found.relative_std["one"] == 0
    assert (
        found.correlation["one"]["c"]
        is found.autocorrelation["one"][0]
        is found.variance_share["one"]["e"]
        is None
    )
