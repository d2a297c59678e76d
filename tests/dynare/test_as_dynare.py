"""Files that can be read in more than one way. The expected values are Dynare's."""

import numpy as np
import pytest
from dynare_files import loaded, responses, small, steady

from gssa_cli.model.perturbation.linear import solve_linear
from gssa_cli.model.steady.search import steady_values
from gssa_cli.model.varying import with_parameters


def level(statements="", value="a", first_line=""):
    """A file in which y rests at `value`."""
    return (
        f"{first_line}var y; varexo e; parameters a rho;\na = 1; rho = 0.5;\n"
        f"model; y = (1 - rho)*({value}) + rho*y(-1) + e; end;\nshocks; var e; stderr 0.01; end;\n"
        f"{statements}\nstoch_simul;"
    )


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        (
            level(
                "@#ifndef high\n@#define high = 0\n@#endif\na = @{high};",
                "a",
                "// --+ options: -Dhigh=2 +--\n",
            ),
            2,
            "",
        ),
        (
            level('@#if kind == "b c"\na = 3;\n@#endif', "a", '\n//--+ options: nolog,-Dkind="b c" +--\n'),
            3,
            "",
        ),
        (level("@#if true == 1\na = 2;\n@#endif"), 1, "true does not equal 1"),
        (level("@#if false != 0\na = 2;\n@#endif"), 2, "false does not equal 0"),
        (level("@#if 1 in [true]\na = 2;\n@#endif"), 1, ""),
        (level("@#define f(x) = x\n@#ifdef f\na = 2;\n@#endif"), 1, "sees only variables"),
        (level("@#define v = [1,2,3] & [3,2]\na = @{v[1]};"), 3, ""),
        (level("a = @{length([1] | [2,2])};"), 2, ""),
        (level("a = @{length(0:0.1:0.3)};"), 3, "rounding leaves 0.3 out"),
        (level("a = 3;", "2^-a^2"), 2**-9, ""),
        (level("a = 2^-3^2;"), 2**-9, ""),
        (level("h = 2^-3^2;\na = h;"), 2**-6, ""),
        (level("steady;\na = 2*y;"), 2, ""),
        (level("initval; y = 4; end;\na = y;"), 4, ""),
        (level("steady;\na = 3*oo_.steady_state(1);"), 3, ""),
        (level("homotopy_setup; a, 2; end; steady;"), 1, "`homotopy_setup` has no effect"),
        (level("homotopy_setup; a, 2; end; steady(homotopy_mode=1);"), 2, ""),
        (level("initval; y = 9; end; steady; endval; e = 0.2*y; end; steady;"), 1.4, ""),
        (
            level("estimated_params; a, 5, normal_pdf, 3, 1; end; identification;"),
            3,
            "leaves a at the values",
        ),
        (
            level("estimated_params; a, normal_pdf, 3, 1; end; identification(parameter_set=calibration);"),
            1,
            "",
        ),
        (level("estimated_params; a, 5, normal_pdf, 3, 1; end; estimation;"), 5, "starts: a"),
        (level("estimated_params; a, uniform_pdf, , , 2, 4; end; estimation;"), 3, "starts: a"),
        (level("estimated_params; a, 5; end; estimated_params_init; a, 6; end; estimation;"), 6, "starts: a"),
        (
            level(
                "estimated_params; a, normal_pdf, 3, 1; end; "
                "estimated_params_init(use_calibration); end; estimation;"
            ),
            1,
            "is not run",
        ),
        (level(first_line="var spare;\n"), 1, "no equation holds spare"),
        (level("initval; yy = 4; end;"), 1, "left out. Did you mean 'y'?"),
        ("model; y|e = a|p + rho|p*y(-1) + e|x; end; a = 1; rho = 0.5; shocks; var e = 0.01; end;", 2, ""),
        ("model; [endogenous='y', exogenous='e'] y = 3 + e; end; shocks; var e = 0.01; end;", 3, ""),
    ],
)
def test_the_level(text, expected, warning):
    assert steady(text)["y"] == pytest.approx(expected)
    said = [str(message) for message in loaded(text).warnings if "is linear" not in str(message)]
    assert warning in said[0] if warning else not said


def test_a_declared_name_hides_matlabs_constant():
    text = (
        "var pi; varexo eps; parameters a; initval; pi = 1.005; eps = 0.5; end;\na = pi + eps;"
        "model; pi = a + eps; end; shocks; var eps = 0.0001; end;"
    )
    assert steady(text)["pi"] == pytest.approx(2.005)


def test_check_does_not_keep_the_parameters_that_the_steady_state_sets():
    text = level("steady_state_model; a = 5; y = a; end;\nCOMMAND;\nshocks; var e; stderr a/100; end;")
    for command, size in (("check", 0.01), ("steady", 0.05)):
        assert loaded(text.replace("COMMAND", command)).model.shocks.square_root[0, 0] == size


@pytest.mark.parametrize(
    ("first", "covariance", "is_warned"), [("corr e, u = 0.8;", 0, True), ("var e, u = 0.005;", 0.005, False)]
)
def test_a_block_before_the_variances(first, covariance, is_warned):
    model = loaded(small("y", "y = 0.5*y(-1) + e + u;", f"{first} end; shocks; var e = 0.01; var u = 0.01;"))
    root = model.model.shocks.square_root
    assert (root @ root.T)[0, 1] == pytest.approx(covariance)
    assert any("correlation of e and u is 0" in str(warning) for warning in model.warnings) == is_warned


TRENDING = """
var g; varexo e; parameters alpha beta delta gbar; alpha = 0.3; beta = 0.99; delta = 0.1; gbar = 1.02;
trend_var(growth_factor=g) A; var(deflator=A) k c;
model;
g = gbar*exp(e);
CHOSEN = USED^alpha*A^(1-alpha) + (1-delta)*USED - c;
1/c = beta/c(+1)*(alpha*(CHOSEN/A(+1))^(alpha-1) + 1 - delta);
end;
initval; g = gbar; k = 3; c = 1; end; shocks; var e; stderr 0.01; end;
"""


def test_timing_is_shifted_before_trends_are_removed():
    plain = TRENDING.replace("CHOSEN", "k").replace("USED", "k(-1)")
    shifted = TRENDING.replace("CHOSEN", "k(+1)").replace("USED", "k") + "predetermined_variables k;"
    assert steady(shifted)["k"] == pytest.approx(1.02 * (0.3 / (1.02 / 0.99 - 0.9)) ** (1 / 0.7))
    np.testing.assert_allclose(responses(shifted)["k"], responses(plain)["k"])
    assert abs(responses(plain)["k"][0]) > 1


def test_a_deflator_needs_no_trend():
    text = small("p", "p = 2*exp(e); w = 3 + 0.5*w(-1);", more="var(deflator=p) w; initval; p = 2; end;")
    assert steady(text)["w"] == pytest.approx(3)


def test_occbins_conditions_date_a_predetermined_variable_when_it_is_chosen():
    text = small(
        "k c mu",
        "c + k(+1) = 1.005*k + exp(e); 1/c = 0.99*1.005/c(+1) + mu;"
        "[name='floor', relax='free'] k(+1) = 0; [name='floor', bind='free'] mu = 0;",
        more="predetermined_variables k; initval; c = 1; end;"
        "occbin_constraints; name 'free'; bind mu < 0; relax k < 0; end;",
    )
    assert steady(text)["mu"] == pytest.approx(1 - 0.99 * 1.005)
    assert len(loaded(text).model.complementarities) == 1


def test_nocheck_takes_the_files_steady_state_on_trust():
    text = small(
        "y", "y = 1 + a*y(-1)^2 + e;", more="parameters a; a = 0.1; steady_state_model; y = 20*a; end;"
    )
    trusting = text + "steady(nocheck);"
    assert steady(text)["y"] == pytest.approx(5 - 15**0.5)
    assert (steady(trusting)["y"], responses(trusting)["y"][1]) == pytest.approx((2, 0.4))
    assert "does not satisfy this equation" in loaded(trusting).warnings[0]
    moved = with_parameters(loaded(trusting, varied=["a"]).model, {"a": 0.05})
    assert steady_values(moved, solve_linear(moved).steady)["y"] == pytest.approx(1)
