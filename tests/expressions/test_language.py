import re
from functools import cache

import numpy as np
import pytest
import yaml
from building import built, linearized, steady
from support import GROWTH, ROOT, SMALL, growth_with, solved, write

import gssa_cli

AT = {"k": [47.0, 50.0], "a": [0.99, 1.02]}


@cache
def usual_error():
    return solved(degree=5, T=3000).errors.mean


@cache
def usual_numbers():
    return solved().evaluate(**AT)["k_next"].tolist()


@pytest.mark.parametrize(
    "name", ["lambda", "pi", "E", "I", "N", "T", "np", "no", "on", "β", "self", "null", "sign", "mean"]
)
@pytest.mark.parametrize("old", ["beta", "k", "c"])
def test_any_name_gives_the_same_numbers(old, name):
    write("model.yaml", re.sub(rf"\b{old}\b", name, GROWTH))
    states = {name if key == old else key: values for key, values in AT.items()}
    found = solved(model="model.yaml").evaluate(**states)
    assert found["k_next"].tolist() == usual_numbers()


def test_the_order_of_declarations_does_not_matter():
    path = ROOT / "configs/examples/elastic-labour-model.yaml"
    model = yaml.safe_load(path.read_text())
    backwards = {
        name: dict(reversed(part.items())) if isinstance(part, dict) else part[::-1]
        for name, part in reversed(model.items())
    }
    first, second = (solved(model=file).evaluate(k=23, a=1.01) for file in (path, write("m.yaml", backwards)))
    assert second["n"] == pytest.approx(first["n"], rel=1e-9)


@pytest.mark.parametrize(
    "equation",
    [
        "1 = E[beta * (c(+1)/c)^-gamma * (1 - delta + alpha*a(+1)*k(+1)^(alpha - 1))]",
        "c^-gamma = beta*(1 - delta)*E[c(+1)^-gamma] + beta*alpha*E[c(+1)^-gamma * a(+1)]*k_next^(alpha - 1)",
        "0 = log(E[beta * c/c(+1) * (1 - delta + alpha*a(+1)*k(+1)^(alpha - 1))])",
    ],
)
def test_other_ways_to_write_the_euler_equation(equation, growth):
    other = solved(model=growth_with(equations=[equation]), degree=5, T=3000)
    assert other.evaluate(**AT)["c"] == pytest.approx(growth.evaluate(**AT)["c"], rel=1e-8)
    assert other.errors.mean == pytest.approx(usual_error(), abs=0.5)


def test_an_override_updates_derived_parameters():
    model = growth_with(parameters={"beta": "1/(1 + r)", "r": 0.01})
    k = solved(model=model, parameters={"r": 0.04}).steady_state["k"]
    assert k == pytest.approx((0.36 / 0.06) ** (1 / 0.64))


def test_a_list_parameter_equals_its_linspace():
    model = ROOT / "configs/examples/different-countries-model.yaml"
    listed, spaced = (
        solved(model=model, degree=1, parameters={"N": 3, "gamma": gamma})
        for gamma in ([1, 2, 3], "linspace(1, 3, N)")
    )
    assert listed.errors == spaced.errors


def test_a_formula_that_yaml_splits_at_the_comma():
    write("model.yaml", GROWTH + "reports: {low: min(k, 48), high: max(k, 48, 49)}\n")
    found = solved(model="model.yaml").evaluate(**AT)
    assert (found["low"].tolist(), found["high"].tolist()) == ([47, 48], [49, 50])


def test_bounds_clamp_only_what_the_polynomial_sees():
    found = solved(model=growth_with(bounds={"a": [0.95, 1.05]})).evaluate(k=48, a=[1.05, 1.06])
    assert found["k_next"][0] == found["k_next"][1] and found["c"][0] < found["c"][1]


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"definitions": {"c": "a*k^alpah - k_next"}}, "Did you mean 'alpha'"),
        ({"definitions": {"c": "y - k_next", "y": "c + k_next"}}, "circular"),
        ({"definitions": {"c": "e + k"}}, "only in `states`"),
        ({"definitions": {"c": "E[k(+1)]"}}, "only in `equations` and `reports`"),
        ({"definitions": {"k": "2"}}, "declared twice"),
        ({"controls": ["k_next", "n"]}, "1 equation(s) for 2 control(s)"),
        ({"equations": ["k_next = k(-1)"]}, "k_lag: k"),
        ({"equations": ["c = c(+1)"]}, "E[c(+1)]"),
        ({"shocks": {"e": {"std": 0}}}, "nothing to simulate"),
        ({"states": {"a": "a^rho"}}, "nothing to simulate"),
        ({"shocks": {"e": {"std": -1}}}, "negative"),
        ({"shocks": {"e": {"values": [0, 1], "probabilities": [0.5, 0.6]}}}, "add up to 1"),
        ({"shocks": {"u": {"std": 1}}, "correlations": [["e", "u", 1.2]]}, "between -1 and 1"),
        ({"parameters": {"gamma": [1, 2]}}, "2 equation(s) for 1 control(s)"),
        ({"bounds": {"a": [2, 1]}}, "low below high"),
        ({"guess": {"k": "1"}}, "not a control"),
        ({"parameters": {"exp": 2}}, "hides the function"),
        ({"parameters": {"A": [[1, 2], [3]]}}, "Row 2 has 1"),
        ({"parameters": {"A": [[1, 2]], "x": "2*A"}}, "is a matrix"),
        ({"parameters": {"A": [[1, 2]], "x": "A @ linspace(0, 1, 3)"}}, "2 column(s)"),
        ({"parameters": {"y": [1, 2], "x": "y[0]"}}, "from 1 to 2"),
        ({"reports": {"x": "linspace(0, 1, 3)[k]"}}, "from 1 to 3"),
        ({"reports": {"x": "k[1]"}}, "only a vector"),
        ({"labels": {"equation 2": "Euler"}}, "Did you mean 'equation 1'"),
        ({"labels": {"equation 1": "Euler"}, "equations": ["k = ("]}, "the equation 'Euler'"),
        ({"units": {"cc": "%"}}, "Did you mean 'c'"),
        ({"show": ["beta"]}, "not a variable"),
        ({"region": {"c": [1, 2]}}, "under `states`"),
        ({"equation": ["1 = 1"]}, "Did you mean 'equations'"),
    ],
)
def test_a_faulty_model_is_refused_with_its_line(sections, words, refusal):
    message = refusal("check", growth_with(**sections))
    assert "model.yaml, line " in message and words in message


def test_all_undeclared_names_come_in_one_message(refusal):
    model = growth_with(definitions={"c": "a*k^alpah - k_next - tax"}, equations=["1 = E[betta*c/c(+1)]"])
    message = refusal("check", model)
    assert all(words in message for words in ("'alpah'", "'tax' in definitions.c", "'betta' in equation 1"))


def test_a_matrix_and_elements_equal_the_model_written_out():
    common = {"parameters": {"A": [[0.9, 0.05], [-0.2, 0.7]], "w": [1, 3]}, "controls": ["p"]}
    vectors = {
        "vectors": {"2": ["z", "e"]},
        "shocks": {"e": {"std": [0.01, 0.02]}},
        "states": {"z": "A @ z + e"},
        "equations": ["p = w @ z + 0.9*E[p(+1) + z(+1)[1] - A[2, 1]*z[2](+1)]"],
        "region": {"z[2]": [-1, 1]},
    }
    scalars = {
        "shocks": {"e1": {"std": 0.01}, "e2": {"std": 0.02}},
        "states": {"z1": "0.9*z1 + 0.05*z2 + e1", "z2": "-0.2*z1 + 0.7*z2 + e2"},
        "equations": ["p = z1 + 3*z2 + 0.9*E[p(+1) + z1(+1) + 0.2*z2(+1)]"],
    }
    first, second = built(common | vectors), built(common | scalars)
    assert np.allclose(linearized(first).P, linearized(second).P) and steady(first)["p"] == 0
    assert np.array_equal(first.region, [[np.nan, -1], [np.nan, 1]], equal_nan=True)


def test_a_silent_shock_and_a_state_that_never_moves_change_nothing(growth):
    model = growth_with(
        shocks={"u": {"std": 0}},
        states={"g": "0.5*g + u", "fixed": "fixed"},
        definitions={"c": "(1 - delta)*k + fixed*a*k^alpha - k_next - g"},
        steady_state={"g": 0, "fixed": 1},
    )
    result = gssa_cli.solve(SMALL | {"model": model, "degree": 5, "T": 3000})
    assert result.rows[-1]["coefficients"] == 21
    found = result.solution.evaluate(**AT, g=0, fixed=1)["c"]
    assert found == pytest.approx(growth.evaluate(**AT)["c"], rel=1e-7)


def test_perfectly_correlated_shocks_act_as_one(growth):
    model = growth_with(
        shocks={"e": {"std": 0.004}, "u": {"std": 0.006}},
        correlations=[["e", "u", 1]],
        states={"a": "a^rho * exp(e + u)"},
    )
    found = solved(model=model, degree=5, T=3000).evaluate(**AT)["c"]
    assert found == pytest.approx(growth.evaluate(**AT)["c"], rel=1e-7)


def test_identical_states_are_solved():
    model = growth_with(states={"twin": "twin^rho * exp(e)"})
    assert solved(model=model).errors.mean == pytest.approx(solved().errors.mean, abs=0.01)


def test_simulated_shocks_have_the_declared_covariance():
    a = solved(model="multi-country", degree=1, T=20_000, parameters={"N": 3}).simulate(40_000)["a"]
    shocks = np.log(a[1:]) - 0.95 * np.log(a[:-1])
    assert np.cov(shocks.T) == pytest.approx(1e-4 * (1 + np.eye(3)), rel=0.05)
