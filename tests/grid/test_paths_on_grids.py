"""Announced changes and welfare in models on a grid, against closed forms and plain backward iteration."""

import numpy as np
import pytest
import yaml
from grids import CAKE, GROWTH, example, fixed_point, sections, solved
from scipy.special import ndtr

import gssa_cli


def path(model, bands=None, **change):
    model = yaml.safe_load(model) if isinstance(model, str) else model
    return gssa_cli.path({"model": model, "path": change}, bands=bands)


@pytest.mark.parametrize("is_search", [False, True])
def test_announced_patience_follows_its_closed_form(is_search):
    """With V = A log k, the odds of saving are β times tomorrow's A, and A = α (1 + those odds)."""
    model = GROWTH.replace("k_next > 0", "abs(k_next) > 0") if is_search else GROWTH
    found = path(model, 80, periods=10, parameters={"beta": {3: 0.5, 6: 0.95}}, start={"k": 0.02})
    odds = np.full(11, 0.95 * 0.3 / (1 - 0.95 * 0.3))
    for period in range(5, 0, -1):
        odds[period] = (0.5 if period >= 3 else 0.9) * 0.3 * (1 + odds[period + 1])
    assert (found["k_next"] / found["c"])[1:] == pytest.approx(odds[1:], rel=1e-3 if is_search else 1e-4)
    assert found["k"][:2] == pytest.approx([0.27 ** (1 / 0.7), 0.02], rel=1e-3)
    assert (found.band[0]["c"][3:] < found["c"][3:]).all() and found.errors["mean"][1:].max() < -4


def test_a_reform_during_a_life_is_a_schedule_by_age():
    model = sections("life-cycle")
    found = path(model, parameters={"R": {11: 1.06}}, start={"age": 20, "a": 3})
    model["definitions"]["c"] = "(R + 0.03*(age >= 30))*a + income - a_next"
    same = solved(model).evaluate(age=found["age"][1:], a=found["a"][1:], s=0)
    assert found["age"][[1, -1]].tolist() == [20, 60] and found["a"][2:] == pytest.approx(
        found["a_next"][1:-1]
    )
    assert found["c"][1:] == pytest.approx(same["c"], rel=1e-4)
    assert found["c"][0] == pytest.approx(example("life-cycle").evaluate(age=20, a=3, s=0)["c"][0])


def test_a_coming_rise_of_the_rate_against_plain_backward_iteration():
    model = sections("default")
    model["chains"][0] |= {"points": 5, "rho": 0.6}
    found = path(model, periods=6, parameters={"r": {3: 0.05, 5: 0.017}}, start={"b": 0.02})
    z = np.linspace(-3, 3, 5) * 0.025 / np.sqrt(1 - 0.6**2)
    P = np.diff(ndtr((np.r_[-np.inf, (z[1:] + z[:-1]) / 2, np.inf] - 0.6 * z[:, None]) / 0.025), axis=1)
    y, b = np.exp(z)[:, None], 0.6 * np.linspace(-0.5, 1, 301) ** 3

    def step(values, r=0.017):
        repaying, defaulting = values[:, :-1], values[:, -1:]
        q, W = P @ (repaying >= defaulting) / (1 + r), 0.953 * P @ np.maximum(repaying, defaulting)
        c = np.maximum(y[:, :, None] - b[:, None] + (q * b)[:, None], 1e-9)
        excluded = -1 / np.minimum(y, 0.97836823) + 0.282 * W[:, [100]] + 0.718 * 0.953 * P @ defaulting
        return np.hstack([(W[:, None] - 1 / c).max(axis=2), excluded])

    values = [fixed_point(step, np.full((5, 302), -21.0), 1e-5)]
    for r in (0.05, 0.05, 0.017, 0.017):
        values.insert(0, step(values[0], r))
    expected = [np.interp(debt, b, V[2, :-1]) for debt, V in zip(found["b"][1:], values, strict=False)]
    assert found["V"][1:6] == pytest.approx(expected, abs=3e-4)
    assert found["q"][3:5] * 1.05 == pytest.approx(found["q"][[2, 5]] * 1.017, rel=0.02)


def test_a_tighter_limit_is_priced_in_the_period_before():
    """The lender, whose limit does not bind, prices the bond by its Euler equation under the next policy."""
    model = sections("incomplete-markets", parameters={"limit": 0.08})
    found = path(model, periods=5, parameters={"limit": {2: 0.05}}, start={"w": 0.5})
    chain, first = model["chains"][0], {name: found[name][1] for name in found}
    draws = {name: np.array(values) for name, values in chain["values"].items()}
    row = np.argmin(sum(np.abs(values - first[name]) for name, values in draws.items()))
    after, w = example("incomplete-markets"), np.full(8, first["s"])
    for _ in range(4):
        ahead = after.evaluate(w=w, **draws)
        w = first["s"] + first["b"] / (draws["g"] * (ahead["ps"] + draws["d"]))
    bids = [0.95 * (first[c] / ahead[c] / draws["g"]) ** 1.5 @ chain["transition"][row] for c in ("c1", "c2")]
    assert first["pb"] == pytest.approx(max(bids), rel=2e-4)
    assert np.abs(found["b"][2:]).max() <= 0.05 + 1e-12 < abs(first["b"])


def test_a_known_draw_is_expected():
    model = {"shocks": {"e": {"std": 0.1}}, "states": {"z": "0.5*z + e"}, "controls": ["v"]}
    model |= {"equations": ["v = z^2 + 0.9*E[v(+1)]"], "reports": {"m": "E[z(+1)]", "s": "E[(z(+1) - m)^2]"}}
    found = gssa_cli.path(
        {"model": model, "solver": "grid", "path": {"risk": True, "periods": 6, "shocks": {"e": {3: 0.4}}}}
    )
    noise = 0.9 * 0.01 / 0.1 / (1 - 0.9 * 0.25)
    assert found["v"][1] == pytest.approx(noise + 0.81 * 0.16 / (1 - 0.9 * 0.25), rel=1e-3)
    assert found["m"][1:4] == pytest.approx([0, 0.4, 0.2], abs=1e-9)
    assert found["s"] == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("model", "change", "words"),
    [
        (GROWTH, {"risk": False, "start": {"k": 0.1}}, "under risk only"),
        (CAKE, {"parameters": {"survival[2]": {2: 0.5}}}, "is a list"),
        (sections("default"), {"shocks": {"pardon": {3: 1}}}, "only in period 1"),
        (sections("aiyagari"), {"risk": True, "shocks": {"e": {1: 0.01}}}, "perfect foresight"),
    ],
)
def test_what_a_grid_cannot_follow_is_refused(model, change, words):
    with pytest.raises(gssa_cli.InputError, match=words):
        path(model, **change)


def test_welfare_is_the_value_and_its_gain_is_in_consumption():
    """With log utility, a gain is exp((1 - β) ΔV) - 1. A rise of productivity by x adds x/(1 - αβ)(1 - β)."""
    model = yaml.safe_load(GROWTH)
    richer = model | {"definitions": {"c": "1.1*exp(z)*k^alpha - k_next"}}
    found = gssa_cli.welfare(solved(richer), solved(model), consumption="c")
    assert found.gain_over == pytest.approx(1.1 ** (1 / 0.73) - 1, rel=1e-3)
    steady = np.log(0.73 * 0.27 ** (0.3 / 0.7)) / 0.1
    assert abs(found.against.mean - steady) < 3 * found.against.standard_error["mean"] + 1e-3
    with pytest.raises(gssa_cli.InputError, match="no `utility`"):
        solved(model).welfare(utility="log(c)", discount="beta")


def test_the_welfare_of_a_life_and_its_best_parameter():
    model = yaml.safe_load(CAKE)
    found = gssa_cli.welfare(solved(model | {"initial": {"w": 11}}), solved(model), consumption="c")
    assert found.gain_over == pytest.approx(0.1, rel=1e-3)
    model["parameters"] |= {"x": 0, "R": "1.05 - (x - 0.2)^2"}
    spec = {"model": model, "welfare": {"value": "V", "consumption": "c"}}
    best = gssa_cli.optimize(spec | {"optimize": {"parameters": {"x": [0, 0.5]}, "maximize": "welfare"}})
    assert best.parameters["x"] == pytest.approx(0.2, abs=0.01) and best.welfare.gain_over > 0
