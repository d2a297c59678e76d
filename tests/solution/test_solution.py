import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from support import ALPHA, BETA, GROWTH, ROOT, growth_with, solved, write

import gssa_cli
from gssa_cli.solution.formulas import hp_cycle

RHO, SIGMA = 0.95, 0.01


@pytest.fixture(scope="module")
def countries():
    return solved(model="multi-country", parameters={"N": 3})


def test_shapes_do_not_depend_on_the_number_of_points(growth, countries):
    assert growth.evaluate(k=48, a=1)["c"].shape == (1,)
    assert growth.evaluate(k=[], a=[])["c"].shape == (0,)
    found = countries.evaluate(k=np.ones((5, 3)), a=np.ones((5, 3)))
    assert (found["k_next"].shape, found["c"].shape) == ((5, 3), (5,))


def test_far_from_the_simulated_region_there_is_a_value_and_a_warning():
    with pytest.warns(gssa_cli.GssaWarning, match="k = 20 is far outside"):
        assert 20 < solved().evaluate(k=20, a=1)["k_next"][0] < 22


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
        (lambda s: s.moments(hp=1e16), "to 1e\\+12"),
        (lambda s: s.moments(levels=["c"]), "needs logs"),
        (lambda s: s.simulate(10**400), "finite number"),
        (lambda s: s.simulate(seed=10**5000), "hundreds of digits"),
        (lambda s: s.evaluate(k=10**400, a=1), "finite"),
        (lambda s: s.simulate(start="ergodic"), "by name"),
        (lambda s: s.simulate(shocks={"e": [0, np.nan, 0]}), "period 2"),
        (lambda s: s.simulate(shocks=[0.1]), "by name"),
        (lambda s: s.irf(size=2, value=0.1), "not both"),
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
    found = exact.moments(200_000, logs=True, lags=2)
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


def test_a_loop_far_outside_warns_once():
    solution = solved()
    with pytest.warns(gssa_cli.GssaWarning) as caught:
        for k in (10, 11, 12):
            solution.evaluate(k=k, a=1)
    assert len(caught) == 1 and caught[0].filename == __file__


def test_a_whole_record_can_be_evaluated(growth):
    steady, path = growth.steady_state, growth.simulate(5)
    assert growth.evaluate(**steady)["c"] == growth.evaluate(k=steady["k"], a=1)["c"]
    assert growth.evaluate(**path)["c"] == pytest.approx(path["c"], rel=1e-13)


def test_an_element_is_named_in_every_option(countries):
    whole = countries.simulate(9, start={"k": [1, 1.02, 1]})
    parts = countries.simulate(9, start={"k[2]": 1.02}, variables=["k_next[3]", "k[ 2 ]"])
    assert parts["k[2]"] == pytest.approx(whole["k"][:, 1]) and parts["k_next[3]"] == pytest.approx(
        whole["k_next"][:, 2]
    )
    assert list(countries.moments(100, variables=["c"], relative_to="a[3]").std) == ["a[3]", "c"]
    with pytest.raises(gssa_cli.GssaError, match=r"k\[1\] to k\[3\]"):
        countries.simulate(variables=["k[4]"])


def test_output_lists_what_the_model_shows():
    solution = solved(model=growth_with(show=["c", "a"]))
    assert (
        list(solution.steady_state)
        == list(solution.simulate(3))
        == list(solution.moments(50).mean)
        == ["c", "a"]
    )
    assert list(solution.evaluate(**solution.steady_state)) == ["c"]
    assert list(solution.simulate(3, variables=["k"])) == ["k"]


def test_a_shock_is_printed_in_the_period_that_it_moves(countries):
    path = countries.simulate(30, variables=["a", "e", "k"], seed=3)
    assert np.isnan(path["e"][0]).all()
    assert np.log(path["a"][1:]) == pytest.approx(RHO * np.log(path["a"][:-1]) + path["e"][1:])
    assert countries.simulate(shocks={"e": path["e"]})["k"] == pytest.approx(path["k"], rel=1e-14)


def test_after_a_given_history_the_shocks_are_calm(growth):
    log_a = np.log(growth.simulate(4, shocks={"e": [0.01]})["a"])
    assert log_a == pytest.approx([0, 0.01, 0.01 * RHO, 0.01 * RHO**2])


def test_the_stochastic_steady_state_is_a_fixed_point(growth):
    resting = growth.stochastic_steady_state
    root = optimize.brentq(lambda k: growth.evaluate(k=k, a=1)["k_next"][0] - k, 46, 50, xtol=1e-12)
    assert resting["k"] == pytest.approx(root, rel=1e-9) != growth.steady_state["k"]
    assert growth.simulate(3, start="stochastic", shocks={"e": [0]})["k"] == pytest.approx([root] * 3)


def test_the_impulse_of_a_disaster_is_a_disaster():
    solution = solved(model="rare-disasters")

    def impact(**options):
        return np.log1p(solution.irf("disaster", periods=1, percent=True, pairs=50, **options)["a"][0] / 100)

    assert impact() == pytest.approx(-10 * SIGMA)
    assert impact(size=0.5) == pytest.approx(impact(value=-5 * SIGMA)) == pytest.approx(-5 * SIGMA)


def test_a_value_sets_the_draw_and_correlated_shocks_follow(countries):
    found = countries.irf("e[2]", periods=1, value=0.02, percent=True, pairs=5)["a"][0]
    assert np.log1p(found / 100) == pytest.approx([0.01, 0.02, 0.01])


def test_quantiles_of_responses_match_the_lognormal(exact):
    """On impact a rises by exp(e) (exp(σ) - 1), where e is the draw that the pair shares."""
    found = exact.irf(periods=1, quantile=0.95, pairs=800)["a"][0]
    assert np.log(found / np.expm1(SIGMA)) == pytest.approx(1.645 * SIGMA, rel=0.12)


def test_the_linear_solution_is_the_tangent_of_the_closed_form(exact):
    steady = exact.steady_state["k"]
    found = exact.linear.evaluate(k=[1.02 * steady, steady], a=[1, 1.03])["k_next"]
    assert found / steady == pytest.approx([1 + 0.02 * ALPHA, 1.03], rel=1e-9)
    assert exact.errors.mean < -10 < exact.linear.errors.mean < -3
    exact.linear.save("linear.json")
    assert gssa_cli.load("linear.json").errors == exact.linear.errors


def test_results_convert_to_pandas(countries):
    pytest.importorskip("pandas")
    path = countries.simulate(5)
    assert path.to_pandas()["k[2]"].tolist() == path["k"][:, 1].tolist()
    found = countries.moments(200)
    assert found.to_pandas().loc["c", "se std"] == found.standard_error.std["c"]


def test_a_notebook_shows_a_summary_in_which_names_stay_text():
    summary = solved(model=write("a<b>.yaml" if os.name == "posix" else "a&b.yaml", GROWTH))._repr_html_()
    assert "degree 2" in summary and "a&" in summary and "<b>" not in summary


def test_a_hidden_lag_takes_the_name_of_its_variable():
    solution = solved(model=growth_with(show=["k_next", "a", "c"]))
    expected = solution.evaluate(k=47, a=1)["c"]
    for name in ("k_next", "k_next(-1)"):
        assert solution.simulate(1, start={name: 47})["c"] == pytest.approx(expected)
    record = solution.stochastic_steady_state  # in a record, k_next is today's
    assert solution.evaluate(**record)["c"] == pytest.approx(record["c"])


def test_a_linear_solution_that_fails_the_test_can_still_be_compared():
    spec = {"parameters": {"delta": 1, "sigma": 0.2}, "form": "exponential", "regressors": "logs"}
    solution = solved(degree=1, **spec)
    with pytest.warns(gssa_cli.GssaWarning, match="fails the accuracy test"):
        assert solution.linear.errors.mean == np.inf
    steady = solution.steady_state
    assert solution.linear.evaluate(**steady)["c"] == pytest.approx(steady["c"])
    with pytest.raises(gssa_cli.GssaError, match="cannot be saved"):
        solution.linear.save("linear.json")


def test_responses_of_formulas_with_bands_and_a_second_solution(exact):
    """In the closed form, the saving rate does not respond, and log k' moves as log a + α log k."""
    formulas = ["k_next/(a*k^alpha)", "log(k_next)", "diff(log(k_next))", "max(c, 0)", "c"]
    found = exact.irf(periods=6, variables=formulas, bands=90, against="linear", pairs=40)
    expected = np.convolve(0.01 * 0.95 ** np.arange(6), ALPHA ** np.arange(6))[:6]
    assert found["k_next/(a*k^alpha)"] == pytest.approx(0, abs=1e-10)
    assert found["log(k_next)"] == pytest.approx(expected, rel=1e-6)
    assert found["diff(log(k_next))"] == pytest.approx(np.diff(expected, prepend=0), rel=1e-5)
    assert (found["max(c,0)"] == found["c"]).all()
    low, high = found.band
    assert (low["c"][1:] < found["c"][1:]).all() and (found["c"][1:] < high["c"][1:]).all()
    assert found.against["linear"]["c"] == pytest.approx(found["c"], rel=0.05)
    assert {"c (linear)", "c (5%)"} <= set(found.to_pandas())
    assert "c (linear)" in gssa_cli.table(found, "latex")
    with pytest.raises(gssa_cli.InputError, match="has no response"):
        exact.irf(variables=["c/mean(c)"])


@pytest.mark.filterwarnings("ignore:.*far outside")
@pytest.mark.parametrize("rho", [0.5, 0.998, 0.9999])
def test_a_long_simulation_follows_its_law_of_motion_in_every_period(rho):
    """It runs in stretches, which must join; or in one piece, if the economy forgets too slowly."""
    model = {"shocks": {"e": {"std": 1}}, "states": {"x": f"{rho}*y + e"}, "controls": ["y"]}
    solution = solved(model=model | {"equations": ["y = x"]}, solver="perturbation", degree=1)
    path = solution.simulate(170_011, variables=["x", "e"], start={"x": 3})
    assert path["x"][0] == 3 and len(path["x"]) == 170_011
    assert np.abs(path["x"][1:] - rho * path["x"][:-1] - path["e"][1:]).max() < 1e-10
