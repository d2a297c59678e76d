"""A model at other parameters must be the one that reading its file again would give."""

import pickle

import numpy as np
import pytest
from building import built, linearized, steady
from dynare_files import GROWTH, edited, loaded
from support import ROOT, write

from gssa_cli.model.build import build_model
from gssa_cli.model.varying import with_parameters
from gssa_cli.support.errors import InputError


def assert_same(changed, again, names):
    assert (changed.states.labels, changed.controls.labels) == (again.states.labels, again.controls.labels)
    for name in names:
        assert steady(changed)[name] == pytest.approx(steady(again)[name], rel=1e-9, abs=1e-12)
    np.testing.assert_allclose(linearized(changed).P, linearized(again).P, rtol=1e-7, atol=1e-10)
    np.testing.assert_allclose(changed.shocks.square_root, again.shocks.square_root)


@pytest.mark.parametrize(
    "name", ["elastic-labour", "investment-floor", "overborrowing", "different-countries"]
)
def test_model_files(name):
    text = (ROOT / f"configs/examples/{name}-model.yaml").read_text(encoding="utf-8")
    model = built(text)
    values = {
        key: 0.99 * float(model.parameters[key])
        for key in ("beta", "sigma")
        if np.ndim(model.parameters.get(key, [])) == 0
    }
    changed = with_parameters(model, values, linearized(model).steady)
    again = built(text, **values)
    assert values and changed.source == again.source
    if linearized(again).P is not None:
        assert_same(changed, again, model.variables)
    assert steady(changed)[next(iter(model.controls))] == pytest.approx(
        steady(again)[next(iter(model.controls))]
    )


def test_an_exponent_may_change_its_sign():
    text = (ROOT / "configs/examples/elastic-labour-model.yaml").read_text(encoding="utf-8")
    assert_same(with_parameters(built(text), {"rho": -0.5}), built(text, rho=-0.5), ["c"])


FORMS = "k = (alpha*beta)^(1/(1 - alpha)); F = 0.1*k^alpha; c = k^alpha - k - F; z = 0;"
FIXED = edited("var c k z;", "var c k z F;", "c + k =", "F = steady_state(F); c + k + F =")
TWO_SHOCKS = edited(
    *("varexo e;", "varexo e u;", "c + k =", "c + k + u =", "model;", "share = SHARE;\nmodel;"),
    *("stderr 0.01;", "stderr 0.01; var u = 0.0001; var e, u = share*0.0001;"),
)
FILES = {
    "a steady state in the equations": edited("c + k =", "c + k + 0.1*STEADY_STATE(c) ="),
    "a closed form that alone sets a level": edited(
        "initval; k = 0.2; c = 0.4;", f"steady_state_model; {FORMS}", text=FIXED
    ),
    "a variable at rest": edited(
        "var c k z;", "var c k z g;", "c + k =", "g = 0.5*g(-1) + alpha/50; c + k + g ="
    ),
    "a long lead": edited("var c k z;", "var c k z q;", "z = rho", "q = 0.5*q(+3) + c; z = rho"),
    "a trend whose weights follow a parameter": edited("rho = 0.9", "rho = 1"),
    "a covariance with a helper": TWO_SHOCKS.replace("SHARE", "0.3"),
    "a covariance that needs MATLAB": TWO_SHOCKS.replace("SHARE", "fzero(@(x) x - alpha, 0)"),
    "a steady-state file": edited("initval; k = 0.2; c = 0.4; end;", "", text=FIXED),
}


@pytest.mark.parametrize("case", FILES)
def test_dynare_files_in_another_process(case):
    if "file" in case:
        head = "function [ys, params, check] = m_steadystate(ys, exo, M_, options_)\n"
        head += "params = M_.params; check = 0;"
        write(
            "m_steadystate.m",
            f"{head}\nalpha = params(1); beta = params(2);\n{FORMS}\nys = [c; k; z; F];\nend",
        )
    model = build_model(pickle.loads(pickle.dumps(loaded(FILES[case], varied=["alpha"]).model.source)))
    changed = with_parameters(with_parameters(model, {"alpha": 0.3, "stderr e": 0.02}), {"beta": 0.9})
    again = loaded(
        FILES[case], varied=["alpha"], parameters={"alpha": "0.3", "beta": "0.9", "stderr e": "0.02"}
    )
    assert_same(changed, again.model, model.source.show)
    assert_same(build_model(changed.source), again.model, model.source.show)


def test_a_parameter_at_zero_varies_only_if_that_was_announced():
    text = edited(
        "parameters", "parameters h", "rho = 0.9;", "rho = 0.9; h = 0;", "1/c =", "1/(c - h*c(-1)) ="
    )
    changed = with_parameters(loaded(text, varied=["h"]).model, {"h": 0.1})
    assert_same(changed, loaded(text, parameters={"h": "0.1"}).model, ["c", "k"])
    with pytest.raises(InputError, match="rest on h = 0"):
        with_parameters(loaded(text).model, {"h": 0.1})


def test_a_trend_must_survive_the_change():
    model = loaded(edited("rho = 0.9", "rho = 1")).model
    assert steady(with_parameters(model, {"beta": 0.9}))["k"] == pytest.approx((0.36 * 0.9) ** (1 / 0.64))
    with pytest.raises(InputError, match="trend of z"):
        with_parameters(model, {"rho": 0.9})


def test_a_model_files_trend_follows_a_parameter():
    model = {
        "parameters": {"alpha": 0.36},
        "shocks": {"e": {"std": 0.01}},
        "states": {"k": "saved", "z": "z + 0.01 + e"},
        "controls": ["saved"],
        "definitions": {"c": "exp(z)*k^alpha - saved"},
        "equations": ["1/c = 0.9*E[alpha*exp(z(+1))*saved^(alpha - 1)/c(+1)]"],
        "steady_state": {"k": 0.2, "saved": 0.2, "z": 0},
    }
    assert_same(with_parameters(built(model), {"alpha": 0.3}), built(model, alpha=0.3), ["saved", "c"])


def test_an_unknown_parameter_is_refused():
    with pytest.raises(InputError, match="Did you mean 'alpha'"):
        with_parameters(loaded(GROWTH).model, {"alfa": 0.3})
