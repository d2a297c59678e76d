"""Models that were once misread, or refused for the wrong cause, each with its right value."""

import numpy as np
import pytest
import yaml
from building import built, linearized
from dynare_files import GROWTH, edited, loaded, refused, responses, small, steady
from hypothesis import given, settings
from hypothesis import strategies as st
from support import GROWTH as GROWTH_FILE
from support import write

from gssa_cli.model.caveats import Concern
from gssa_cli.model.steady.search import NoSteadyState, needs_steady_state
from gssa_cli.support.errors import InputError

LABOUR = [
    "c^(-2) = 0.99*c(+1)^(-2)*(0.975 + r(+1))",
    "y = exp(a)*k(-1)^0.36*n^0.64",
    "k = i + 0.975*k(-1)",
    "y = c + i",
    "r = 0.36*y/k(-1)",
    "w = 0.64*y/n",
    "3*n*c^2 = w",
    "a = 0.95*a(-1) + e",
]
LEVELS = {"c": 1.3, "k": 18, "y": 1.75, "n": 0.47, "r": 0.035, "w": 2.4, "i": 0.45, "a": 0}


def labour(variables=tuple(LEVELS), equations=LABOUR, units=None):
    """A variable in `units` is that many times its usual value."""
    text, units = (
        "; ".join(equations).replace("exp", "EXP").replace("a(-1)", "A").replace("k(-1)", "K"),
        units or {},
    )
    for name, unit in units.items():
        for written, plain in ((name.upper(), f"{name}(-1)"), (f"{name}(+1)",) * 2):
            text = text.replace(written, f"({plain.replace(name, '#')}/{unit})")
        text = text.replace(name, f"(#/{unit})").replace("#", name)
    text = text.replace("EXP", "exp").replace("A", "a(-1)").replace("K", "k(-1)")
    guesses = " ".join(f"{name} = {level * units.get(name, 1)};" for name, level in LEVELS.items())
    return small(" ".join(variables), text + ";", more=f"initval; {guesses} end;")


def roles(text):
    source = loaded(text).model.source
    return set(source.states), set(source.controls), source.definitions, set(source.equations)


@settings(max_examples=6)
@given(st.permutations(list(LEVELS)), st.permutations(LABOUR))
def test_the_order_of_a_file_has_no_effect(variables, equations):
    assert roles(labour(variables, equations)) == roles(labour())
    assert roles(labour())[1] == {"c", "n"}  # with i in place of c the errors are a hundred times larger


@pytest.mark.parametrize("units", [{"a": 1e9}, {"a": 1e-9}, {"k": 1e8, "c": 1e-7}, {"a": 1e12, "r": 1e-9}])
def test_units_have_no_effect(units):
    plain, scaled = responses(labour()), responses(labour(units=units))
    for name in LEVELS:
        np.testing.assert_allclose(scaled[name] / units.get(name, 1), plain[name], rtol=1e-7)
    assert roles(labour(units=units))[:2] == roles(labour())[:2]


def with_floor(constraint):
    return edited(
        *("var c k z;", "var c k z mu;", "1/c =", "1/c - mu ="), *("z = rho", f"{constraint}; z = rho")
    )


@pytest.mark.parametrize(
    "equation",
    [
        "mu*(k - 0.19) = 0",
        "0 = (0.19 - k)*mu",
        "mu*k = 0.19*mu",
        "mu^2*(k - 0.19)",
        "(exp(mu) - 1)*(k - 0.19) = 0",
    ],
)
def test_a_constraint_written_as_a_product_is_noticed_in_a_dynare_file(equation):
    assert [warning.concern for warning in loaded(with_floor(equation)).warnings] == [Concern.NO_INEQUALITY]


@pytest.mark.parametrize(
    "equation",
    [
        "0 = min(1e4*mu, k - 0.19)",
        "max(0.19 - k, -mu) = 0",
        "mu = max(0, mu + 0.19 - k)",
        "[mcp='mu > 0'] k = 0.19",
    ],
)
def test_a_dynare_files_constraint_has_one_form(equation):
    source = loaded(with_floor(equation)).model.source
    assert source.equations[1] == "mu >= 0 _|_ k >= 0.19"


def test_a_variable_that_is_its_own_steady_state_keeps_its_closed_form():
    forms = "k = (alpha*beta)^(1/(1 - alpha)); F = 0.1*k^alpha; c = k^alpha - k - F; z = 0;"
    text = edited("var c k z;", "var c k z F;", "c + k =", "F = steady_state(F); c + k + F =")
    found = steady(edited("initval; k = 0.2; c = 0.4;", f"steady_state_model; {forms}", text=text))
    assert found["F"] == pytest.approx(0.1 * (0.36 * 0.99) ** (0.36 / 0.64))


@pytest.mark.parametrize(("formula", "is_kept"), [("log(nx) - log(nx(-1))", True), ("sqrt(nx)", False)])
def test_a_variable_that_is_undefined_and_unused_is_named(formula, is_kept):
    text = edited(
        "var c k z;", "var c k z nx g h;", "z = rho", f"nx = -exp(z); g = {formula}; h = 2*g; z = rho"
    )
    [warning, *_] = loaded(text).warnings
    assert warning.concern == Concern.UNDEFINED_VARIABLE and " g " in warning
    assert steady(text)["k"] == pytest.approx(steady(GROWTH)["k"]) and ("h" in responses(text)) == is_kept
    if is_kept:
        np.testing.assert_allclose(responses(text)["g"], np.diff(0.9 ** np.arange(20), prepend=0))


def test_an_undefined_report_is_named_and_its_comparison_is_undefined():
    model = built(yaml.safe_load(GROWTH_FILE) | {"reports": {"odd": "(log(a - 2) > 0)"}})
    assert [warning.concern for warning in model.warnings] == [Concern.UNDEFINED_VARIABLE]
    with np.errstate(all="ignore"):
        assert np.isnan(model.without_risk([model.nodes["odd"]], np.ones((2, 1)), np.ones((1, 1)))).all()


def test_welfare_shifts_with_a_trend_that_scales_consumption():
    text = edited("var c k z;", "var c k z W;", "z = rho*", "W = log(c) + beta*W(+1); z = ")
    k = (0.36 * 0.99) ** (1 / 0.64)
    path = responses(text)
    assert steady(text)["W"] == pytest.approx(np.log(k**0.36 - k) / 0.01)
    assert path["W"][0] == pytest.approx(1 / (0.01 * (1 - 0.36 * 0.99)))


def test_equations_that_repeat_each_other_are_named():
    equations = [equation for equation in LABOUR if equation not in ("3*n*c^2 = w", "y = c + i")]
    text = labour(equations=[*equations, "[name='goods'] y = c + i", "[name='budget'] c + i = w*n + r*k(-1)"])
    model = loaded(text)
    message = str(linearized(model.model).failure)
    assert "repeat each other" in message and "goods" in message and "budget" in message
    assert "unit root" not in " ".join([message, *model.notes])


@pytest.mark.parametrize("lead", [60, 200])
def test_a_long_lead(lead):
    assert responses(small("y z", f"y = z({lead}); z = 0.99*z(-1) + e;"))["y"][0] == pytest.approx(0.99**lead)


def test_long_lags_of_many_variables_are_one_chain_of_states():
    total = " + ".join(f"x{lag}(-{lag})" for lag in range(1, 7))
    news = " ".join(f"x{lag} = {lag}*x + {lag}*y;" for lag in range(1, 7)).replace("*y", "*y/100")
    text = small("x y x1 x2 x3 x4 x5 x6", f"x = e + 0.1*y(+1); y = 0.01*({total}) + 0.1*y(+1); {news}")
    path = responses(text)
    lagged = sum(np.r_[np.zeros(lag), path[f"x{lag}"][:-lag]] for lag in range(1, 7))
    np.testing.assert_allclose(path["y"][:-1], 0.01 * lagged[:-1] + 0.1 * path["y"][1:], atol=1e-12)
    assert (~loaded(text).model.passive).sum() <= 7


@pytest.mark.parametrize(
    "section",
    [
        {"chains": [{"values": {"s": [0, "a"]}, "transition": [["1 - a/9", "a/9"], [0.5, 0.5]]}]},
        {"shocks": {"e": {"values": [0, "a"], "probabilities": ["1 - a/9", "a/9"]}}},
    ],
)
def test_values_must_be_constants(section):
    with pytest.raises(InputError, match="must be constants"):
        built(yaml.safe_load(GROWTH_FILE) | section)


def test_check_leads_with_a_constraint_that_binds(gssa):
    model = {
        "shocks": {"e": {"std": 0.05}},
        "states": {"b": "debt", "z": "0.5*z + e"},
        "controls": ["debt", "mu"],
        "definitions": {"c": "exp(z) + 1.04*b - debt"},
        "equations": ["1/c = 0.9*1.04*E[1/c(+1)] + mu", "mu >= 0 _|_ debt >= -0.2 - 0.7*c"],
        "steady_state": {"b": -0.9, "z": 0},
    }
    ran = gssa("check", write("m.yaml", model))
    assert ran.status == 0 and "binds in the steady state" in ran.out and "no stable solution" not in ran.out


def test_a_choice_that_only_risk_determines_needs_no_steady_state():
    text = small(
        "s R", "R = 1.06*exp(e); (1 + s*(R(+1) - 1))^(-5)*(R(+1) - 1) = 0;", more="initval; s = 0.2; end;"
    )
    found = loaded(text)
    assert not needs_steady_state(found.model) and not found.warnings
    with pytest.raises(NoSteadyState):
        linearized(found.model)


def test_a_specs_region_names_a_lag_by_its_variable():
    assert loaded(GROWTH, region={"k": ("0.1", "0.3")}).model.source.region == {"k_lag": ("0.1", "0.3")}
    assert "'c' is not a state" in refused(GROWTH, region={"c": ("0.1", "0.3")})
