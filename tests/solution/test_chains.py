"""Models with Markov chains, constraints, a drifting state or no steady state."""

import numpy as np
import pytest
from support import write

import gssa_cli

TRANSITION = np.array([[0.5, 0.5], [0.1, 0.9]])
DIVIDENDS = np.array([0.5, 1.0])
PRICES = np.linalg.solve(np.eye(2) - 0.9 * TRANSITION, DIVIDENDS)
TREE = {
    "shocks": {"e": {"std": 0.1}},
    "chains": [
        {"values": {"d": DIVIDENDS.tolist()}, "transition": TRANSITION.tolist()},
        {"values": {"w": [-0.1, 0.1]}, "transition": [[0.5, 0.5], [0.5, 0.5]]},
    ],
    "states": {"x": "e", "level": "level + d"},
    "controls": ["p"],
    "equations": ["p = d + w + x + 0.9*E[p(+1)]"],
    "steady_state": {"p": 9},
}
SAVER = {
    "chains": [{"rouwenhorst": "z", "rho": 0.8, "std": 0.15, "points": 3}],
    "states": {"b": "b_next"},
    "controls": ["b_next", "mu"],
    "definitions": {"c": "exp(z) + 1.02*b - b_next"},
    "equations": ["1/c = 0.95*1.02*E[1/c(+1)] + mu", "mu >= 0 _|_ b_next >= 0"],
    "labels": {"equation 2": "no debt"},
    "steady_state": {"b": 0},
}


def solve(folder, model, degree):
    return gssa_cli.solve({"model": write(folder / "m.yaml", model), "degree": degree}).solution


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    return solve(tmp_path_factory.mktemp("tree"), TREE, 1)


@pytest.fixture(scope="module")
def saver(tmp_path_factory):
    return solve(tmp_path_factory.mktemp("saver"), SAVER, 3)


def test_evaluate_takes_the_values_of_a_chain_and_no_others(tree):
    assert tree.evaluate(d=[0.5, 1.00001], w=0.1, x=0, level=0)["p"] == pytest.approx(PRICES + 0.1)
    with pytest.raises(gssa_cli.GssaError, match=r"is never 0\.7\. It takes 0\.5, 1"):
        tree.evaluate(d=0.7, w=0.1, x=0, level=0)
    with pytest.raises(gssa_cli.GssaError, match="is never 0"):
        tree.simulate(start={"w": 0})


def test_the_response_to_a_move_of_a_chain(tree):
    expected = [(np.linalg.matrix_power(TRANSITION, t) @ PRICES) @ [1, -1] for t in range(3)]
    found = tree.irf("d", periods=3, pairs=400)  # to its rarest value, from the other
    assert found["p"][0] == pytest.approx(expected[0]) and not found["w"].any()
    assert found["p"] == pytest.approx(expected, abs=0.06)
    assert tree.irf("d", value=1, start={"d": 0.5}, periods=1, pairs=2)["p"] == pytest.approx(-expected[0])
    assert tree.irf("e", periods=2, pairs=5)["p"] == pytest.approx([0.1, 0], abs=1e-9)


def test_moments_and_shares_with_two_chains_and_a_shock(tree):
    with pytest.warns(gssa_cli.GssaWarning, match="Left out.*drifts: level"):
        found = tree.moments(20_000, shares=True)
    stationary = np.array([1, 5]) / 6
    variances = np.array([0.01, stationary.prod() * np.ptp(PRICES) ** 2, 0.01])
    assert abs(found.mean["p"] - stationary @ PRICES) < 3 * found.standard_error.mean["p"]
    assert found.variance_share["p"] == pytest.approx(
        dict(zip("edw", variances / variances.sum(), strict=True)), abs=0.01
    )
    assert found.stochastic_steady_state["d"] == 1


def test_a_history_of_a_chain(tree):
    path = tree.simulate(20, variables=["p", "d", "w", "e"], seed=1)
    assert tree.simulate(shocks={name: path[name] for name in "dwe"})["p"] == pytest.approx(path["p"])
    assert tree.simulate(4, shocks={"d": [1, 0.5]})["d"].tolist() == [1, 0.5, 0.5, 0.5]
    with pytest.raises(gssa_cli.GssaError, match="begins in period 0"):
        tree.simulate(shocks={"d": [1, 0.5], "e": [0.1, 0.1]})


def test_how_often_a_constraint_binds(saver):
    simulated = saver.statistics({"binds": "mean(mu > 0)"})["binds"].value
    assert (
        saver.constraints["no debt"].share == pytest.approx(simulated, abs=0.03) and 0.05 < simulated < 0.95
    )


def test_a_policy_figure_has_a_line_for_each_state_of_the_chain_and_shades_where_it_binds(saver):
    lines = gssa_cli.plot(saver, variables=["b_next"]).axes[0].lines
    assert [line.get_label() for line in lines[:3]] == ["z = -0.3536", "z = 0", "z = 0.3536"]
    poorest, shaded = lines[0].get_ydata(), lines[3].get_ydata()
    assert lines[3].get_label() == "constraint binds" and np.isfinite(shaded).any()
    assert (np.isfinite(shaded) == (poorest < 1e-12)).all()


def test_a_model_without_a_steady_state_reports_none(tmp_path):
    model = {
        "shocks": {"e": {"std": 0.1}},
        "states": {"x": "0.5*x + e", "w": "0.5*w + c"},
        "controls": ["c"],
        "equations": ["c = 0.5*w + 0.3*(100*E[(x(+1) - 0.5*x)^2] + 0.1*x - 0.5 - w^2)"],
        "region": {"w": [0.5, 1]},
        "guess": {"c": 0.35},
    }
    solution = solve(tmp_path, model, 3)
    with pytest.raises(gssa_cli.GssaError, match="no deterministic steady state"):
        _ = solution.steady_state
    found = solution.moments(100)
    assert found.steady_state["w"] is None
    assert found.stochastic_steady_state["w"] == pytest.approx(np.sqrt(0.5))
