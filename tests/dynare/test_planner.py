"""Ramsey problems, against closed forms and against direct maximization."""

import numpy as np
import pytest
from dynare_files import edited, loaded, refused, responses, steady
from scipy.optimize import lsq_linear
from support import write

import gssa_cli

GROWTH = """
var c k z; varexo e; parameters alpha beta; alpha = 0.36; beta = 0.95;
model; c + k = exp(z)*k(-1)^alpha; z = 0.9*z(-1) + e; end;
initval; k = 0.3; c = 0.3; end; shocks; var e; stderr 0.01; end;
planner_objective log(c);
ramsey_policy(planner_discount=beta, order=1);
"""
BETA, KAPPA, WEIGHT, FLOOR = 0.99, 0.1, 0.25, -0.01
KEYNESIAN = f"""
var pi x i; varexo u r;
model; pi = {BETA}*pi(+1) + {KAPPA}*x + u; x = x(+1) - (i - pi(+1) - r); end;
shocks; var u; stderr 0.001; end;
planner_objective -pi^2 - {WEIGHT}*x^2;
ramsey_model(planner_discount={BETA}, instruments=(i));
"""


def test_the_planner_of_the_growth_model_saves_a_constant_share():
    solution = gssa_cli.solve({"model": write("m.mod", GROWTH), "parameters": {"beta": 0.9}}).solution
    saved = solution.evaluate(k_lag=0.17, z=0.02)["k"]
    assert saved == pytest.approx(0.36 * 0.9 * np.exp(0.02) * 0.17**0.36, rel=1e-5)


def test_formulas_that_hold_for_any_instrument():
    formulas = "steady_state_model; z = 0; c = k^alpha - k; end;"
    text = edited("order=1", "instruments=(k)", "initval;", f"{formulas} initval;", text=GROWTH)
    assert steady(text)["k"] == pytest.approx((0.36 * 0.95) ** (1 / 0.64))
    assert not loaded(text).warnings


def test_commitment_brings_the_price_level_back():
    a = WEIGHT / (WEIGHT * (1 + BETA) + KAPPA**2)
    root = (1 - np.sqrt(1 - 4 * BETA * a**2)) / (2 * a * BETA)
    np.testing.assert_allclose(np.cumsum(responses(KEYNESIAN)["pi"]), root ** np.arange(1, 21))


def test_a_promise_is_one_state():
    euler = "1/c = beta*exp(z(+1) - z)*alpha*(1 - tau(+1))*k^(alpha - 1)/c(+1);"
    text = edited("var c", "var tau c", "model;", f"model; {euler}", "log(c)", "log(c) - tau^2", text=GROWTH)
    assert (
        len([name for name in loaded(text).model.states if "MULT" in name or name in ("c_lag", "z_lag")]) == 1
    )


AS_A_LOSS = edited("-pi^2 - ", "pi^2 + ", text=KEYNESIAN)
NAMED_LOSS = edited(
    "var pi",
    "var L pi",
    "model; ",
    f"model; L = pi^2 + {WEIGHT}*x^2; ",
    f"-pi^2 - {WEIGHT}*x^2",
    "L",
    text=KEYNESIAN,
)


@pytest.mark.parametrize("model", [KEYNESIAN, AS_A_LOSS, NAMED_LOSS], ids=["utility", "loss", "named loss"])
def test_at_a_lower_bound_the_conditions_give_the_best_path(model):
    periods = 60
    shock = np.where(np.arange(periods) < 4, -0.03, 0)
    ahead = np.eye(periods, k=1)  # pi and x are linear in i, so the loss is a least-squares problem
    inflation = KAPPA * np.linalg.inv(np.eye(periods) - BETA * ahead)
    output = -np.linalg.inv(np.eye(periods) - ahead - ahead @ inflation)
    weights = BETA ** (np.arange(periods)[:, None] / 2)
    loss = np.vstack([weights * (inflation @ output), WEIGHT**0.5 * weights * output])
    best = lsq_linear(loss, loss @ shock, (FLOOR, np.inf), method="bvls", tol=1e-14).x
    text = f"""{model} ramsey_constraints; i > {FLOOR}; end;
        shocks; var r; periods 1:4; values -0.03; end; simul(periods={periods});"""
    rate = gssa_cli.path({"model": write("m.mod", text)})["i"][1:21]
    np.testing.assert_allclose(rate, best[:20], atol=1e-7)
    assert rate[4] == pytest.approx(FLOOR)  # kept there after the shock has passed


@pytest.mark.filterwarnings("ignore::gssa_cli.support.errors.GssaWarning")
def test_under_risk_the_rate_stays_at_its_bound_after_the_shock_has_passed():
    text = edited(
        *("x i; varexo u r;", "x i r; varexo u;", " + u;", "; r = 0.8*r(-1) + u;", "0.001", "0.004"),
        text=edited(str(WEIGHT), "0.02", text=AS_A_LOSS),
    )
    spec = {"model": write("m.mod", f"{text} ramsey_constraints; i > {FLOOR}; end;"), "degree": 2}
    solution = gssa_cli.solve(spec).solution
    path = solution.simulate(5000)
    binds, is_low = path["i"] < FLOOR + 1e-12, path["r"] < FLOOR
    assert solution.errors.mean < -3 and path["i"].min() > FLOOR - 1e-12
    # Without the bound the planner would set i = r, and inflation would be zero.
    assert 1.3 * is_low.mean() < binds.mean() < 3 * is_low.mean()
    assert path["pi"][binds & ~is_low].mean() > 0


@pytest.mark.parametrize("floor", [FLOOR, 0])
def test_convert_prints_the_conditions_with_the_multiplier_first(gssa, floor):
    text = gssa("convert", write("m.mod", f"{KEYNESIAN} ramsey_constraints; i > {floor}; end;")).out
    assert "MULT_1_lag" in text and f"MULT_2 >= 0 _|_ i >= {floor}" in text


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("planner_objective", "// ", "needs a `planner_objective`"),
        ("(i -", "(max(i, 0) -", "ramsey_constraints"),
        ("x = x", "[mcp='i > 0'] x = x", "ramsey_constraints"),
        ("(i));", "(rate));", "'rate' is not declared"),
    ],
)
def test_refusals(old, new, cause):
    assert cause in refused(edited(old, new, text=KEYNESIAN))
