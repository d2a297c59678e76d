"""Timing, expectations and constraints, against closed forms."""

import numpy as np
import pytest
from dynare_files import GROWTH, edited, loaded, refused, responses, small, steady
from support import write

import gssa_cli

pytestmark = pytest.mark.filterwarnings("ignore:.*is linear")
AR = "z = 0.5*z(-1) + e;"
DECAY = 0.5 ** np.arange(20)


def solved(text, **keys):
    return gssa_cli.solve({"model": write("m.mod", text), "degree": 3, "test": {"T": 300}} | keys).solution


def delayed(path, periods):
    return np.concatenate([np.zeros(periods), path[:-periods]])


@pytest.mark.parametrize(
    ("equation", "expected"),
    [
        ("y = z(-3);", delayed(DECAY, 3)),
        ("y = z(3);", DECAY / 8),
        ("y = 0.8*y(+2) + z;", DECAY / (1 - 0.8 / 4)),
        ("y = 0.5*y(-1) + e(-8);", delayed(DECAY, 8)),
        ("y = z + e(+1) + e(+2);", DECAY),
        ("y = exp(z(+1)) + log(1 + z(+1)) + z - 1;", 2 * DECAY),
        ("y = diff(z);", DECAY - delayed(DECAY, 1)),
        ("y = z - EXPECTATION(-2)(z);", np.where(np.arange(20) < 2, DECAY, 0)),
        ("# ahead = z(+1) + z(-1);\n# twice = 2*ahead;\ny = twice;", DECAY + 2 * delayed(DECAY, 1)),
        ("y = ln(1 + z) + normcdf(z, 0, 2)*sign(3) + (z < 5);", DECAY * (1 + 1 / np.sqrt(8 * np.pi))),
        ("y = (3 + z)*STEADY_STATE(y^0.5);", 3 * DECAY),
    ],
)
def test_responses(equation, expected):
    text = small("y z", f"{equation}\n{AR}", more="initval; y = 8; end;")
    np.testing.assert_allclose(responses(text)["y"], expected, atol=1e-10)


def test_predetermined_variables_change_nothing_but_the_notation():
    text = edited(
        *("model;", "predetermined_variables k;\nmodel;\n# output = exp(z)*k^alpha;"),
        *("k^(alpha-1)", "k(+1)^(alpha-1)", "c + k = exp(z)*k(-1)^alpha", "c + k(+1) = output"),
    )
    for name, path in responses(GROWTH).items():
        np.testing.assert_allclose(responses(text)[name], path)


def test_declared_trends_are_divided_out():
    text = small(
        "g",
        "g = 1.02*exp(e); k = 0.9*k(-1) + A;",
        more="trend_var(growth_factor=g) A; var(deflator=A) k; initval; g = 1; end;",
    )
    assert steady(text)["k"] == pytest.approx(1 / (1 - 0.9 / 1.02))


def test_exogenous_variables_have_their_initial_values_as_means():
    text = small("y", "y = e*d + u + 0.5*y(+1);", more="varexo_det d; initval; e = 2; d = 3; u = 1; end;")
    assert steady(text)["y"] == pytest.approx(14)


def test_the_expectation_covers_the_whole_term():
    text = small("c y", "log(c) = e; y = 1/c(+2);", "var e = 0.09;", "initval; c = 1; y = 1; end;")
    np.testing.assert_allclose(solved(text).simulate(5)["y"], np.exp(0.09 / 2), rtol=1e-7)


def test_the_solution_has_the_files_names_and_timing():
    path = solved(GROWTH).simulate(100)
    assert list(path) == ["c", "k", "z"]
    np.testing.assert_allclose(
        path["k"][1:], 0.36 * 0.99 * np.exp(path["z"][1:]) * path["k"][:-1] ** 0.36, rtol=1e-6
    )


OCCBIN = "[name='rate', relax='floor'] {}\n[name='rate', bind='floor'] {}"
FLOORS = {
    "max": ("i = max(-0.01, z);", ""),
    "mcp": ("[mcp='i > -0.01'] i = z;", ""),
    "mcp, implicit": ("[mcp='i > -0.01'] exp(i) - exp(z) = 0;", ""),
    "perpendicular": ("2*i = 2*z ⟂ -0.01 < i < 1;", ""),
    "upper": ("[mcp='j < 0.01'] j + z = 0; i = -j;", "var j;"),
    "occbin": (OCCBIN.format("i = z;", "i = -0.01;"), "name 'floor'; bind z <= -0.01; relax z > -0.01;"),
    "occbin, multiplier": (
        "i = z + mu;" + OCCBIN.format("0 = mu;", "-0.01 = i;"),
        "name 'floor'; bind i < -0.01; relax mu < 0; end; var mu; occbin_constraints;",
    ),
}


@pytest.mark.parametrize("form", FLOORS)
def test_every_form_of_a_constraint_is_a_true_one(form):
    equation, more = FLOORS[form]
    more = f"occbin_constraints; {more} end;" if "occbin" in form else more
    text = small("i z p", f"{equation}\n{AR}\np = 0.5*p(+1) + i;", more=more)
    path = solved(text, degree=1).simulate(200)
    assert (path["z"] < -0.01).any() and not any("jump" in warning for warning in loaded(text).warnings)
    np.testing.assert_allclose(path["i"], np.maximum(path["z"], -0.01), atol=1e-5)


@pytest.mark.parametrize(("bound", "rate"), [(0, 0.01), (0.02, 0.02)])
def test_the_steady_state_is_dynares_unless_it_breaks_a_bound(bound, rate):
    equations = f"[mcp='i > {bound}'] i = 0.01 + {0 if bound else 2}*p + e; i = 0.01 + p(+1);"
    assert steady(small("i p", equations, more="initval; p = -0.05; end;"))["i"] == pytest.approx(rate)


def test_regimes_that_are_no_complementarity_switch_or_are_refused():
    equations = OCCBIN.format("i = z;", "i = 1;") + AR
    jump = small("i z", equations, more="occbin_constraints; name 'floor'; bind z < -0.01; end;")
    assert "may jump" in loaded(jump).warnings[0]
    assert "neither opposites" in refused(edited("-0.01;", "-0.01; relax z > 0.02;", text=jump))


@pytest.mark.parametrize(
    ("std", "process", "is_warned"), [(1, "e", True), (1, "0.01*e", False), (0.01, "e", False)]
)
def test_shocks_in_percent_are_noticed(std, process, is_warned):
    text = edited("stderr 0.01", f"stderr {std}", "+ e;", f"+ {process};")
    assert any("shock_scale: 0.01" in warning for warning in loaded(text).warnings) == is_warned
    assert not loaded(text, shock_scale=0.01).warnings


def test_a_linear_model_has_nothing_to_gain():
    assert "degree 1 is exact" in loaded(small("y z", f"y = 0.9*y(+1) + z/2; {AR}")).warnings[0]


def test_labels():
    text = edited("var c k", "var c $c_{t}$ (long_name='50% of (it); all', units='x'), k $k$")
    labels = loaded(text).model.source.labels
    assert (labels["c"], labels["equation 1"]) == ("50% of (it); all", "Euler, m.mod, line 9")


def test_a_summand_of_one_stays_beside_an_expectation():
    assert steady(small("y z", f"y = exp(z(+1)) + log(2 + z(+1)) + z - 1; {AR}"))["y"] == pytest.approx(
        np.log(2)
    )
