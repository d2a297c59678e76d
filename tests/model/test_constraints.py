import numpy as np
import pytest
from building import built, linearized, steady

from gssa_cli.expressions.graph import needed_for
from gssa_cli.model.build import build_model
from gssa_cli.model.transform.constraints import with_canonical_constraints
from gssa_cli.support.errors import InputError

EULER = "1/c - mu = beta*E[(alpha*a(+1)*k(+1)^(alpha - 1) + 1 - delta)/c(+1) - (1 - delta)*mu(+1)]"
K = (0.36 / (1 / 0.96 - 0.9)) ** (1 / 0.64)


def investment(constraint, **sections):
    return {
        "parameters": {"alpha": 0.36, "beta": 0.96, "delta": 0.1, "low": 0.2},
        "shocks": {"e": {"std": 0.01}},
        "states": {"k": "(1 - delta)*k + i", "a": "a^0.9*exp(e)"},
        "controls": ["i", "mu"],
        "definitions": {"c": "a*k^alpha - i"},
        "equations": [EULER, constraint],
        "steady_state": {"k": 3, "i": 0.3},
    } | sections


def saver(constraint, **sections):
    return {
        "parameters": {"beta": 0.9, "R": 1.02},
        "shocks": {"e": {"std": 0.1}},
        "states": {"b": "b_next", "y": "exp(e)"},
        "controls": ["b_next"],
        "definitions": {"c": "y + R*b - b_next"},
        "equations": [constraint],
    } | sections


FORMS = [
    "mu >= 0 _|_ i >= low",
    "0 <= mu ⟂ low <= i",
    "i ≥ low _|_ mu ≥ 0",
    "0 = min(mu, i - low)",
    "min(i - low, mu) = 0",
    "0 = max(-mu, low - i)",
    "0 = min(1e4*mu, (i - low)/beta)",
    "-2*mu <= 0 _|_ 3*i >= 3*low",
    "mu = max(0, mu + low - i)",
    "i - max(i - mu, low) = 0",
    "sqrt(mu^2 + (i - low)^2) = mu + i - low",
]


@pytest.mark.parametrize("constraint", FORMS)
def test_every_form_is_rewritten_to_one_and_keeps_its_words(constraint):
    model = built(investment(constraint))
    assert model.equations[1].terms == built(investment(FORMS[0])).equations[1].terms
    assert constraint in model.equation_titles[1] or constraint in FORMS[1:3]


@pytest.mark.parametrize("rule", ["i = max(0, wanted)", "i = max(wanted, 0)", "-i = min(0, -wanted)"])
def test_a_bound_on_a_rule_binds_where_the_rule_is_overridden(rule):
    model = built(investment(rule, definitions={"c": "a*k^alpha - i", "wanted": "0.3 + mu"}))
    assert model.source.equations[1] == "i >= wanted _|_ i >= 0"


@pytest.mark.parametrize("constraint", FORMS)
def test_every_form_has_the_same_two_sides(constraint):
    model = built(investment(constraint))
    [condition] = model.complementarities
    values = model.without_risk(
        [condition.multiplier, condition.slack], np.ones((2, 1)), np.array([[0.5], [0.1]])
    )
    assert condition.position == 1 and np.ravel(values) == pytest.approx([0.1, 0.3])


@pytest.mark.parametrize("constraint", FORMS[:1])
@pytest.mark.parametrize("low", [0.2, 0.1 * K, 0.1 * K * (1 + 1e-7), 0.6])
def test_the_steady_state_is_found_slack_or_binding_with_no_guess_for_the_multiplier(constraint, low):
    found = steady(built(investment(constraint), low=low))
    k = max(K, low / 0.1)
    mu = (1 - 0.96 * (0.36 * k**-0.64 + 0.9)) / (k**0.36 - 0.1 * k) / (1 - 0.96 * 0.9)
    assert (found["k"], found["mu"]) == pytest.approx((k, mu), abs=1e-9)


def test_the_multiplier_is_told_from_a_control_that_is_bounded_by_zero():
    model = built(investment("i >= 0 _|_ mu >= 0"))
    assert model.nodes["mu"] in model.complementarities[0].multiplier.args
    model = built(saver("b_next >= 0 _|_ 1/c >= beta*R*E[1/c(+1)]"))
    assert model.nodes["b_next"] in model.complementarities[0].slack.args


def test_some_elements_of_a_vector_bind_and_others_do_not():
    model = investment(FORMS[0], vectors={"3": ["k", "a", "i", "mu", "e"]})
    model["parameters"]["low"] = [0.2, 0.6, 0.3]
    found = steady(built(model))
    assert found["k"] == pytest.approx([K, 6, K]) and (found["mu"] > 0).tolist() == [False, True, False]


@pytest.mark.parametrize(
    "constraint",
    [
        "b_next >= -0.5 _|_ 1/c >= beta*R*E[1/c(+1)]",
        "0 = min(b_next + 0.5, 1/c - beta*R*E[1/max(c(+1), 0.01)])",
        "(max(beta*R*E[1/c(+1)] - 1/c, -0.5 - b_next)) = 0",
    ],
)
@pytest.mark.parametrize("vectors", [{}, {"2": ["b", "b_next"]}])
def test_an_expectation_in_a_constraint_moves_into_a_hidden_control(constraint, vectors):
    model = built(saver(constraint, vectors=vectors))
    [condition] = model.complementarities
    assert not any(side.level for side in condition.sides)
    assert model.nodes["_expected1"] in needed_for([condition.multiplier])
    assert len(model.source.controls) == 2 and model.source.show == ["b", "y", "b_next", "c"]
    assert steady(model)["c"] == pytest.approx(0.99) and np.abs(linearized(model).P[0]).max() < 1e-12
    assert with_canonical_constraints(build_model(model.source)).source == model.source


@pytest.mark.parametrize(
    ("limit", "reports", "rewritten"),
    [
        ("x = y + b + 0.1*x^2", {}, "x = y + b + 0.1*c^2"),
        ("x = y + b + 0.1*x^2", {"slack": "x - c"}, None),  # its value elsewhere is used
        ("x = y + b + 0.1*y*x", {}, None),  # it always has a root
        ("x = 3*x^2 - y - b", {}, None),  # the limit at the choice would be on the wrong side
    ],
)
def test_an_implicit_limit_is_rewritten_only_where_that_keeps_the_model(limit, reports, rewritten):
    sections = {
        "states": {"b": "R*b + y - c", "y": "exp(e)"},
        "controls": ["wanted", "x"],
        "definitions": {"c": "min(wanted, x)"},
        "equations": ["1/wanted = beta*R*E[1/c(+1)]", limit],
        "reports": reports,
        "steady_state": {"b": 0},
    }
    model = built(saver("", **sections))
    assert model.source.equations[1] == (rewritten or limit) and bool(model.warnings) == bool(rewritten)
    found = steady(model)
    assert eval(limit.split("=")[1].replace("^", "**"), found) == pytest.approx(found["c"])


@pytest.mark.parametrize("equation", ["mu*(i - low) = 0", "0 = 2*(low - i)*mu"])
def test_a_product_meant_as_a_constraint_gets_a_warning(equation):
    [warning] = built(investment(equation)).warnings
    assert "equation 2" in warning and "_|_" in warning


@pytest.mark.parametrize("equation", [FORMS[0], "0 = exp(i)*mu", "0 = abs(mu)"])
def test_other_equations_get_no_warning(equation):
    assert built(investment(equation)).warnings == []


@pytest.mark.parametrize("equation", ["mu > 0 _|_ i > low", "mu _|_ i >= low", "mu >= 0 _|_ 1 >= i >= low"])
def test_a_faulty_constraint_is_refused_with_the_form(equation):
    with pytest.raises(InputError, match=r"a >= b _\|_ c >= d"):
        built(investment(equation))
