"""Models that were once refused, or solved to answers that looked right, each with its right outcome."""

import numpy as np
import pytest
from dynare_files import small
from llvmlite import binding
from scipy.optimize import brentq
from support import write

import gssa_cli
from gssa_cli.numerics.machine import native
from gssa_cli.support.errors import GssaError

pytestmark = pytest.mark.filterwarnings("ignore::gssa_cli.support.errors.GssaWarning")


def solved(text, degree):
    return gssa_cli.solve({"model": write("m.mod", text), "degree": degree, "test": {"T": 2000}})


def test_a_portfolio_that_only_risk_determines():
    equations = """R = 1.06*exp(e - 0.18^2/2);
        (1.02 + s*(R(+1) - 1.02))^(-5)*(R(+1) - 1.02) = 0;
        m^(-5) = 0.95*(1.02 + s*(R(+1) - 1.02))^(-4)*((1 - m)*m(+1))^(-5);"""
    text = small("s m R", equations, "var e = 0.18^2;", "initval; s = 0.25; m = 0.03; R = 1.06; end;")
    draws, weights = np.polynomial.hermite_e.hermegauss(20)
    excess, weights = 1.06 * np.exp(0.18 * draws - 0.18**2 / 2) - 1.02, weights / weights.sum()
    share = brentq(lambda s: weights @ ((1.02 + s * excess) ** -5 * excess), 0, 1)
    saved = (0.95 * weights @ (1.02 + share * excess) ** -4) ** (1 / 5)
    path = solved(text, 3).solution.simulate(3)
    assert (path["s"][-1], path["m"][-1]) == pytest.approx((share, 1 - saved), rel=1e-6)


def test_a_multiplier_in_logarithms_that_would_have_to_be_negative():
    equations = (
        "1/c = 0.975*1.01/c(+1) + exp(lm); c + 1.01*b(-1) = exp(y) + b; b = exp(y); y = 0.9*y(-1) + e;"
    )
    text = small("c b lm y", equations, more="initval; b = 1; c = 1; lm = -4; end;")
    message = solved(text, 1).rows[-1]["message"]
    assert "exp(lm) would have to be negative" in message and "constraint" in message


def test_debt_in_logarithms_that_would_have_to_cross_zero():
    equations = """1/c = 0.96*R/c(+1); R = 1/0.96 + 0.002*(exp(ld) - 0.3);
        exp(ld) = R(-1)*exp(ld(-1)) + c - exp(y); y = 0.8*y(-1) + e;"""
    text = small("ld c y R", equations, more="initval; ld = -1.2; R = 1.04; c = 1; end;")
    assert "exp(ld) would have to be negative" in solved(text, 3).rows[-1]["message"]


def test_a_machine_that_denies_executable_memory_gets_a_message(monkeypatch):
    def deny():
        raise PermissionError

    monkeypatch.setattr(binding, "check_jit_execution", deny)
    with pytest.raises(GssaError, match="allow executable memory"):
        native._loaded.__wrapped__()
