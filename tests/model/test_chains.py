import numpy as np
import pytest
from building import built, linearized
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

from gssa_cli.numerics.markov import rouwenhorst, stationary_distribution, tauchen
from gssa_cli.support.errors import InputError

PRICE = {"controls": ["p"], "equations": ["p = 0.9*E[p(+1) + y(+1)]"]}
TWO = {"values": {"y": [1, 3]}, "transition": [[0.9, 0.1], [0.3, 0.7]]}
AR = {"rouwenhorst": "z", "rho": 0.8, "std": 0.1, "points": 5}


def with_chains(*chains, **sections):
    return built(PRICE | {"chains": list(chains)} | sections)


@given(st.floats(-0.99, 0.999), st.integers(2, 40))
def test_rouwenhorst_has_the_moments_of_the_autoregression(rho, points):
    grid, transition = rouwenhorst(rho, points)
    shares = stationary_distribution(transition)
    assert shares == pytest.approx(stats.binom.pmf(range(points), points - 1, 0.5), rel=1e-9)
    assert transition @ grid == pytest.approx(rho * grid, abs=1e-9)
    assert shares @ grid**2 == pytest.approx(1 / (1 - rho**2))


@pytest.mark.parametrize("points", [2, 5, 8])
def test_tauchen_gives_each_point_the_probability_of_its_interval(points):
    grid, transition = tauchen(0.7, points, 2.5)
    edges = np.r_[-np.inf, (grid[1:] + grid[:-1]) / 2, np.inf]
    assert grid[-1] == pytest.approx(2.5 / np.sqrt(1 - 0.49))
    assert transition == pytest.approx(np.diff(stats.norm.cdf(edges, 0.7 * grid[:, None])), abs=1e-15)


def test_chains_are_joined_and_follow_the_declared_states():
    model = with_chains(TWO, AR, states={"lag": "y"})
    chain = model.chain
    assert model.states.labels == ["lag", "y", "z"] and chain.rows == slice(1, 3)
    assert chain.stationary @ chain.transition == pytest.approx(chain.stationary)
    assert chain.transition @ chain.values[0] == pytest.approx(np.repeat([1.2, 2.4], 5))
    assert chain.transition @ chain.values[1] == pytest.approx(0.8 * chain.values[1])
    nearby = np.vstack([np.zeros(10), chain.values + 0.01])
    assert chain.index(nearby).tolist() == list(range(10))


def test_the_linear_solution_with_a_two_state_chain_is_exact():
    model = with_chains(TWO)
    linear, P = linearized(model), np.array(TWO["transition"])
    exact = np.linalg.solve(np.eye(2) - 0.9 * P, 0.9 * P @ [1, 3])
    assert linear.steady.states == pytest.approx([1.5])
    assert linear.steady.controls + linear.P[0] * (np.array([1, 3]) - 1.5) == pytest.approx(exact)
    assert linear.covariance[0, 0] == pytest.approx(0.75)
    assert linearized(model.with_scaled_shocks(0.1)).spread == pytest.approx(0.1 * linear.spread)


def test_a_law_of_motion_may_use_tomorrows_value():
    model = with_chains(TWO, AR, shocks={"e": {"std": 0.2}}, states={"w": "0.5*w + z(+1) + e"})
    innovations = [[0.05, 0.01], [0.01, 0.01]]
    exact = linalg.solve_discrete_lyapunov([[0.5, 0.8], [0, 0.8]], innovations)
    assert linearized(model).covariance[::2, ::2] == pytest.approx(exact)


def test_values_and_probabilities_may_be_formulas_and_parameters():
    parameters = {"q": 0.1, "P": [["1 - q", "q"], ["3*q", "1 - 3*q"]]}
    model = with_chains({"values": {"y": "linspace(1, 3, 2)"}, "transition": "P"}, parameters=parameters)
    assert model.chain.transition == pytest.approx(np.array(TWO["transition"])) and not model.warnings


def test_the_rounding_of_a_printed_table_is_rescaled_with_a_warning():
    model = with_chains({"values": {"y": [1, 2, 3]}, "transition": [[0.333] * 3] * 3})
    assert model.chain.transition == pytest.approx(np.full((3, 3), 1 / 3), rel=1e-14)
    assert "rescaled" in model.warnings[0] and "0.999" in model.warnings[0]


@pytest.mark.parametrize(
    ("chains", "words"),
    [
        (
            [TWO | {"transition": [[0.9, 0.1], [0.3, 0.8]]}],
            "Row 2 of the transition matrix of y adds up to 1.1",
        ),
        ([TWO | {"transition": [[0.9, 0.09], [0.3, 0.7]]}], "adds up to 0.99"),
        ([TWO | {"transition": [[0.9, 0.3], [0.1, 0.7]]}], "transpose"),
        ([TWO | {"transition": [[1.1, -0.1], [0.3, 0.7]]}], "negative"),
        ([TWO | {"transition": [[0.5, 0.5]]}], "square"),
        ([TWO | {"transition": [0.5, 0.5]}], "list of rows"),
        ([TWO | {"values": {"y": [1, 2, 3]}}], "3 value(s)"),
        ([TWO | {"values": {"y": [1, 1]}}], "regime: [1, 2"),
        ([TWO, TWO], "declared twice"),
        ([TWO | {"rho": 0.5}], "Write a chain as"),
        ([TWO, AR | {"points": 251}], "limit is 500"),
        ([TWO, AR | {"points": 1e9}], "limit is 500"),
        ([TWO, AR | {"rho": 1}], "between -1 and 1"),
        ([TWO, AR | {"std": 0}], "must be positive"),
        ([TWO, AR | {"tauchen": "x"}], "Write a chain as"),
    ],
)
def test_a_faulty_chain_is_refused_with_its_line(chains, words):
    with pytest.raises(InputError) as refused:
        with_chains(*chains)
    assert words in str(refused.value) and "line " in str(refused.value)
