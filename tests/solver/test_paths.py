"""Announced changes, against closed forms and a solver of the tests' own."""

import warnings

import numpy as np
import pytest
from scipy import optimize, stats
from support import write

import gssa_cli

# With log utility and full depreciation, the saving rate s obeys s = αβ(1 - τ') (1 - s)/(1 - s'), with or
# without risk. The tax is on next period's return, and its revenue is handed back.
TAXED = """
parameters: {alpha: 0.36, beta: 0.96, tau: 0.3, sigma: 0.03}
shocks:
  e: {std: sigma}
states:
  k: y - c
  z: 0.5*z + e
controls: [c]
definitions:
  y: exp(z)*k^alpha
  r: (1 - tau)*alpha*y/k
equations:
  - 1/c = beta*E[r(+1)/c(+1)]
reports: {rate: 1 - c/y}
steady_state: {k: 0.1, z: 0, c: 0.3}
"""
TAXED_MOD = """
var c k z; varexo tau e; parameters alpha beta; alpha = 0.36; beta = 0.96;
model;
1/c = beta*(1 - tau(+1))*alpha*exp(z(+1))*k^(alpha - 1)/c(+1);
k = exp(z)*k(-1)^alpha - c;
z = 0.5*z(-1) + e;
end;
initval; tau = 0.3; k = 0.1; c = 0.3; end; steady;
endval; tau = 0.1; end; steady;
shocks; var tau; periods 1:3; values 0.3; var e; periods 2; values 0.05; var e; stderr 0.03; end;
simul(periods=20);
"""
CHANGE = {"periods": 20, "parameters": {"tau": {4: 0.1}}, "shocks": {"e": {2: 0.05}}}
SMALL = {"solver": "perturbation", "T": 1000, "test": {"T": 200}}

# The price of a claim, and a rate that stays above a floor, which the announcement lowers for a while.
CLAIM = """
parameters: {beta: 0.9, sigma: 0.1, floor: -1}
shocks:
  e: {std: sigma}
states:
  z: e
controls: [v, i]
equations:
  - v = exp(z) + i + beta*E[v(+1)]
  - i >= floor _|_ i >= z
steady_state: {z: 0, v: 10, i: 0}
"""


def taxed_path():
    """Consumption from period 0."""
    odds = np.full(22, 0.3456 * 0.9 / (1 - 0.3456 * 0.9))  # s/(1 - s)
    for period in (3, 2, 1):
        odds[period] = 0.3456 * (0.9 if period >= 3 else 0.7) * (1 + odds[period + 1])
    rates, k, path = np.append(0.3456 * 0.7, (odds / (1 + odds))[1:21]), (0.3456 * 0.7) ** (1 / 0.64), []
    for period, rate in enumerate(rates):
        y = np.exp(0.05 * 0.5 ** (period - 2) * (period >= 2)) * k**0.36
        k, path = rate * y, [*path, (1 - rate) * y]
    return np.array(path)


@pytest.mark.parametrize("risk", [False, True])
@pytest.mark.parametrize("is_dynare", [False, True])
def test_an_announced_tax_cut_follows_its_closed_form(is_dynare, risk):
    spec = {"model": write("m.mod", TAXED_MOD), "path": {"risk": risk}}
    if not is_dynare:
        spec = {"model": write("m.yaml", TAXED), "path": CHANGE | {"risk": risk}}
    found = gssa_cli.path(spec | SMALL)
    assert len(found["c"]) == 21
    assert found["c"][:12] == pytest.approx(taxed_path()[:12], rel=2e-5 if risk else 1e-7)
    assert not risk or found.errors["mean"][1:].max() < -4


def test_expectations_that_depend_on_a_state_and_on_its_logarithm():
    text = (
        TAXED.replace("k: y - c", "k: log(y - c)")
        .replace("k^alpha", "exp(alpha*k)")
        .replace("k: 0.1", "k: -2")
    )
    text = text.replace("alpha*y/k", "alpha*y").replace("E[r(+1)/c(+1)]", "E[r(+1)/(c(+1)*(y - c) + 1e-12)]")
    found = gssa_cli.path({"model": write("m.yaml", text), "path": CHANGE | {"risk": True}, "degree": 3})
    assert found["c"][:12] == pytest.approx(taxed_path()[:12], rel=2e-5)
    assert found.errors["mean"][1:].max() < -5


def test_risk_is_priced_in_the_periods_for_which_it_is_announced():
    """A higher σ in period t widens the next period's draw, and a floor makes the rate an option."""
    change = {"periods": 12, "risk": True, "parameters": {"sigma": {3: 0.2, 5: 0.1}, "floor": {2: 0, 4: -1}}}
    spec = {"model": write("m.yaml", CLAIM), "path": change}
    with pytest.warns(gssa_cli.GssaWarning, match="In the final economy: A perturbation ignores"):
        found = gssa_cli.path(spec | SMALL, bands=90)
    spreads = np.where(np.isin(np.arange(2, 400), (4, 5)), 0.2, 0.1)
    flows = np.exp(spreads**2 / 2) + np.isin(np.arange(2, 400), (2, 3)) * spreads / np.sqrt(2 * np.pi)
    assert found["v"][1] == pytest.approx(1 + 0.9 ** np.arange(1, 399) @ flows, abs=2e-3)
    assert found.band[0]["i"][2:5] == pytest.approx([0, 0, 0.2 * stats.norm.ppf(0.05)], abs=0.04)


def test_vectors_a_start_and_a_bound_agree_with_a_plain_solver():
    model = """
parameters: {A: [[0.6, 0.2], [0.1, 0.5]], w: [1, 2]}
vectors: {2: [x, p]}
states:
  x: A @ x + 0.1*p
controls: [p]
equations:
  - p = max(-0.5, -w*x + 0.5*E[p(+1)] - 0.1*sum(x)^2)
steady_state: {x: 0, p: 0}
"""
    change = {"periods": 30, "start": {"x": [1, 0.2]}, "parameters": {"w[2]": {3: 1}}}
    found = gssa_cli.path({"model": write("m.yaml", model), "path": change})

    def gaps(flat):
        x, p, found = np.array([1, 0.2]), np.vstack([flat.reshape(30, 2), [0, 0]]), []
        for t in range(30):
            w = np.array([1, 2 if t < 2 else 1])
            found.append(p[t] - np.maximum(-0.5, -w * x + 0.5 * p[t + 1] - 0.1 * x.sum() ** 2))
            x = np.array([[0.6, 0.2], [0.1, 0.5]]) @ x + 0.1 * p[t]
        return np.ravel(found)

    assert found["p"][1:].ravel() == pytest.approx(optimize.fsolve(gaps, np.zeros(60), xtol=1e-12), abs=1e-9)
    assert found["p"][1, 0] == -0.5


def test_histval_and_long_lags_and_leads():
    text = """var y f; varexo e; model; y = 0.5*y(-2) + e(-1); f = y(+2); end;
histval; y(0) = 1; y(-1) = 4; e(0) = 0.25; end; simul(periods=40);"""
    found = gssa_cli.path(write("m.mod", text))
    assert found["y"][:5] == pytest.approx([1, 2.25, 0.5, 1.125, 0.25])
    assert found["f"][1:3] == pytest.approx(found["y"][3:5])


def test_occbins_surprises_are_learnt_one_at_a_time():
    text = """var i z v; varexo e; model; z = 0.5*z(-1) + e; v = i + 0.5*v(+1);
[name='rate', relax='low'] i = z; [name='rate', bind='low'] i = -1; end;
occbin_constraints; name 'low'; bind z < -1; relax z >= -1; end;
shocks(surprise); var e; periods 3; values -4; end; occbin_setup; occbin_solver(simul_periods=8);"""
    found = gssa_cli.path(write("m.mod", text))
    assert found["i"][:7] == pytest.approx([0, 0, 0, -1, -1, -1, -0.5])
    assert found["v"][2:4] == pytest.approx([0, -1.75 - 0.125 * 0.5 / 0.75])


def test_continuation_reaches_a_start_that_newtons_method_does_not():
    found = gssa_cli.path({"model": write("m.yaml", TAXED), "path": {"periods": 30, "start": {"k": 1e-9}}})
    assert found["rate"][1:20] == pytest.approx(0.3456 * 0.7)


def test_the_horizon_grows_until_the_path_has_settled():
    """The first v is a geometric sum, most of which lies in the distant future."""
    model = {"parameters": {"g": 0}, "states": {"x": "0.995*x + g"}, "controls": ["v"]}
    model |= {"equations": ["v = x + 0.99*E[v(+1)]"], "steady_state": {"x": 0, "v": 0}}
    found = gssa_cli.path({"model": model, "path": {"parameters": {"g": {1: 0.005}}}})
    assert found["v"][1] == pytest.approx(1 / 0.01 - 1 / (1 - 0.99 * 0.995), rel=1e-7)
    assert found["x"][-1] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("risk", [False, True])
def test_a_changing_parameter_inside_an_expectation_needs_a_date(risk):
    def path(tax):
        text = TAXED.replace("(1 - tau)*alpha*y/k", "alpha*y/k\n  tau_now: tau").replace(
            "E[r", f"E[(1 - {tax})*r"
        )
        return gssa_cli.path({"model": write("m.yaml", text), "path": CHANGE | {"risk": risk}} | SMALL)["c"]

    with pytest.raises(gssa_cli.GssaError, match=r"write tau\(\+1\)"):
        path("tau")
    assert path("tau(+1)")[:12] == pytest.approx(taxed_path()[:12], rel=2e-5)
    assert risk or abs(path("tau_now")[3] / taxed_path()[3] - 1) > 0.01


@pytest.mark.parametrize("foresight", [0, 0.3])
def test_an_epidemic_whose_last_values_are_only_a_guess(foresight):
    text = f"""var S I R c; parameters w; w = {foresight};
model; S = S(-1)*(1 - 0.6*c*I(-1)); I = 0.8*I(-1) + S(-1) - S; R = R(-1) + 0.2*I(-1);
[mcp='c > 0.7'] c = 1 - 4*((1 - w)*I + w*I(+1)); end;
initval; S = 0.9999; I = 0.0001; c = 1; end; endval; S = 0.5; I = 0.1; R = 0.5; c = 1; end;
perfect_foresight_setup(periods=150); perfect_foresight_solver(lmmcp);"""
    with warnings.catch_warnings(action="ignore"):
        S, infected, c = map(gssa_cli.path(write("m.mod", text)).__getitem__, "SIc")
    expected = (1 - foresight) * infected[1:-1] + foresight * infected[2:]
    assert c[1:-1] == pytest.approx(np.maximum(0.7, 1 - 4 * expected)) and c.min() == pytest.approx(0.7)
    assert S[1:] == pytest.approx(S[:-1] * (1 - 0.6 * c[1:] * infected[:-1])) and 0 < S[-1] < 0.3


def test_a_short_horizon_is_warned_of_and_a_missing_path_is_an_error():
    with pytest.warns(gssa_cli.GssaWarning, match="horizon is too short: in period 20"):
        gssa_cli.path({"model": "growth", "path": {"periods": 20, "start": {"k": 30}}})
    with pytest.raises(gssa_cli.GssaError, match=r"found for \d+.\d% of the change.*in period 1"):
        gssa_cli.path({"model": write("m.yaml", TAXED), "path": {"periods": 5, "start": {"k": -0.1}}})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (None, "describes no change"),
        ({"parameters": {"tao": {2: 1}}}, "line 4.*Did you mean 'tau'"),
        ({"parameters": {"tau": {0: 1}}}, "not a period"),
        ({"periods": 200, "parameters": {"tau": {300: 1}}}, "beyond the path's 200"),
        ({"parameters": {"sigma": {3: -1}}}, "period 3.*negative"),
        ({"shocks": {"e": {"1-3": 1, 2: 0}}}, "period 2 is given twice"),
        ({"shocks": {"u": {1: 1}}}, "no shock 'u'"),
        ({"start": {"c": 1}}, "not a state"),
    ],
)
def test_a_bad_section_is_refused(change, words):
    with pytest.raises(gssa_cli.GssaError, match=words):
        gssa_cli.path(write("s.yaml", {"model": write("m.yaml", TAXED), "path": change}))
