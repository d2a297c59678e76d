import numpy as np
import pytest
import yaml
from building import built, linearized, steady
from scipy import linalg
from support import GROWTH

from gssa_cli.model.perturbation.linear import solve_linear_at
from gssa_cli.model.steady.search import NoSteadyState, guessed_point
from gssa_cli.support.errors import InputError


def growth(**sections):
    model = yaml.safe_load(GROWTH)
    return built(model | {name: model.get(name, {}) | section for name, section in sections.items()})


@pytest.mark.parametrize(
    "law", ["P*1.005*a", "P*0.995*a", "P*a", "P + log(a)", "P + 0.005 + e", "1.02*P + e", "P"]
)
def test_a_passive_state_that_drifts_is_no_obstacle(law):
    model = growth(states={"P": law, "lag": "P*c", "mean_c": "0.9*mean_c + 0.1*c"}, steady_state={"P": 2})
    linear, plain, found = linearized(model), linearized(growth()), steady(model)
    assert model.passive.tolist() == [False, False, True, True, True]
    assert linear.drifting.tolist() == [False, False, True, True, False]
    assert (found["P"], found["lag"], found["mean_c"]) == pytest.approx((2, 2 * found["c"], found["c"]))
    assert linear.P[0] == pytest.approx([*plain.P[0], 0, 0, 0], rel=1e-10, abs=0)
    assert linear.spread[:4] == pytest.approx([*plain.spread, 0, 0])


def test_a_state_that_reaches_an_equation_through_another_is_not_passive():
    model = growth(states={"a": "a^rho*exp(news)", "news": "older", "older": "e", "idle": "0.5*idle + e"})
    assert model.passive.tolist() == [False, False, False, False, True]
    assert steady(model)["idle"] == 0


@pytest.mark.parametrize("law", ["1.05*b - 0.1*p + e", "b*(1.05 + 0*p) - 0.1*p + e"])
def test_debt_that_enters_no_equation_still_picks_the_solution(law):
    """The fiscal theory of prices: the only path of p on which debt does not explode."""
    sections = {"states": {"b": law}, "controls": ["p"], "equations": ["E[p(+1)] = 0.5*p"]}
    model = built({"shocks": {"e": {"std": 0.01}}} | sections)
    assert not model.passive.any() and linearized(model).P[0, 0] == pytest.approx((1.05 - 0.5) / 0.1)


def test_the_covariance_solves_the_lyapunov_equation():
    linear = linearized(growth(parameters={"rho": 0.999}))
    d = linear.linearization
    exact = linalg.solve_discrete_lyapunov(d.g_s + d.g_x @ linear.P, 1e-4 * d.g_e @ d.g_e.T)
    assert linear.covariance == pytest.approx(exact, rel=1e-9)


def test_scaled_shocks_keep_their_means_and_share_the_graph():
    model = growth(shocks={"e": {"values": [-0.1, 0.01], "probabilities": [0.2, 0.8]}})
    scaled = model.with_scaled_shocks(0.5)
    assert scaled.graph is model.graph and scaled.shocks.mean == pytest.approx(model.shocks.mean)
    assert linearized(scaled).spread == pytest.approx(linearized(model).spread / 2)


@pytest.mark.parametrize(("b", "rho"), [(2, 0.9), (2, 0.2), (0.5, 1.1), (0.95, 1.1)])
def test_without_a_unique_stable_solution_there_is_a_rough_slope(b, rho):
    linear = linearized(
        built(
            {
                "shocks": {"e": {"std": 0.01}},
                "states": {"z": f"{rho}*z + e"},
                "controls": ["p"],
                "equations": [f"p = z + {b}*E[p(+1)]"],
            }
        )
    )
    assert linear.P is None and linear.rough_P[0, 0] == pytest.approx(1 / (1 - b * rho))


CAKE = {
    "states": {"w": "1.03*(w - c) + 1"},
    "controls": ["c"],
    "equations": ["1/c = 0.95*1.03*E[1/c(+1)]"],
}


def test_without_shocks_a_region_is_asked_for():
    with pytest.raises(InputError, match="region"):
        built(CAKE)


def test_a_model_with_a_region_can_be_linearized_at_its_guess():
    model = built(CAKE | {"region": {"w": [2, 10]}})
    assert model.region.tolist() == [[2], [10]] and model.shocks.from_normals(np.zeros((0, 5))).shape == (
        0,
        5,
    )
    with pytest.raises(NoSteadyState) as failed:
        linearized(model)
    assert np.isfinite(failed.value.closest.point).all()
    linear = solve_linear_at(model, guessed_point(model))
    assert linear.steady.states.tolist() == [6] and 0 < linear.rough_P[0, 0] < 0.1


def test_a_root_at_infinity_is_no_steady_state():
    sections = {"states": {"w": "0.5*w + c"}, "equations": ["c = 0.5*w - 0.005"], "region": {"w": [0, 5]}}
    with pytest.raises(NoSteadyState):
        linearized(built(CAKE | sections))
