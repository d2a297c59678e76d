"""The path and the estimation that a file states."""

import math
from pathlib import Path

import numpy as np
import pytest
from dynare_files import loaded, refused
from scipy.io import savemat
from support import write

from gssa_cli.dynare.meaning.reading import read_file
from gssa_cli.expressions.calculus import evaluate
from gssa_cli.io.loaded import ModelOverrides
from gssa_cli.support.errors import InputError

MODEL = "var y; varexo g e; parameters a b; a = 0.5; b = 2*a;\nmodel; y = a*y(-1) + b*g + e; end;\n"
SOLVE = "perfect_foresight_setup(periods=20); perfect_foresight_solver;"


def reading(statements, purpose, **overrides):
    return read_file(Path(write("m.mod", MODEL + statements)), ModelOverrides(purpose=purpose, **overrides))


def test_a_path_between_two_steady_states():
    path = reading(
        "initval; g = 1; end; steady; endval; g = y; end; steady;\nv = [5; 6];\n"
        f"shocks; var g; periods 1:2, 4 5:6; values 1 -1 (v); end;"
        f"mshocks; var g; periods 3:4; values 3; end;{SOLVE}",
        "path",
    ).path
    assert (path.initial["y"], path.terminal["y"], path.periods) == pytest.approx((2, 4, 20))
    assert path.announced == {"g": pytest.approx({1: 1, 2: 1, 3: 6, 4: -3, 5: 5, 6: 6})}
    assert path.starts_steady


def test_steady_keeps_a_guess_that_is_within_its_tolerance():
    text = "initval; g = 1; y = 2.000001; end; STEADY;" + SOLVE
    assert reading(text.replace("STEADY", "steady"), "path").path.initial["y"] == 2.000001
    assert reading(text.replace("STEADY", "steady(tolf=1e-9)"), "path").path.initial["y"] == pytest.approx(
        2, abs=1e-12
    )


def test_a_shock_that_a_search_may_switch_on_is_kept():
    text = f"{MODEL}parameters s; s = 0; shocks; var e = 1; var g; stderr 2*s; end;"
    assert [list(loaded(text, varied=names).model.shock_layout) for names in ([], ["s"])] == [
        ["e"],
        ["g", "e"],
    ]


def test_a_history_leaves_unnamed_values_at_zero():
    path = reading("initval; y = 3; g = 1; end; histval; y(0) = 7; end; periods 9; simul;", "path").path
    assert (path.history, path.initial["g"], path.terminal["y"], path.periods) == ({("y", 0): 7}, 0, 3, 9)


def test_matlab_may_edit_the_path_that_is_set_up():
    path = reading(
        "initval; g = 1; end; steady; perfect_foresight_setup(periods=9);\n"
        "oo_.exo_simul(M_.maximum_lag + (2:3), 1) = [5; 6];\n"
        "oo_.endo_simul(1, 1) = oo_.endo_simul(1, end)/4;\nperfect_foresight_solver;",
        "path",
    ).path
    assert (path.announced, path.history) == ({"g": {2: 5, 3: 6}}, {("y", 0): pytest.approx(0.5)})


def test_surprises_start_from_the_steady_state():
    text = "initval; g = 1; end; shocks(surprise); var e; periods 2; values 0.1; end;"
    path = reading(f"{text} occbin_setup; occbin_solver;", "path").path
    assert (path.surprises, path.announced, path.periods) == ({"e": {2: 0.1}}, {}, 100)
    assert path.initial["y"] == pytest.approx(2)


def test_each_purpose_reads_as_far_as_its_command():
    text = f"shocks; var e = 1; end; stoch_simul; a = 0.1;\n{SOLVE} a = 0.2;\nvarobs y; estimation;"
    assert [reading(text, x).parameter_values["a"] for x in ("", "path", "estimation")] == [0.5, 0.1, 0.2]


@pytest.mark.parametrize(
    ("statements", "cause"),
    [
        (
            "perfect_foresight_setup(periods=9);\noo_.exo_simul(k, 1) = 1;\nperfect_foresight_solver;",
            "MATLAB changes the path",
        ),
        (f"initval_file(datafile=x); {SOLVE}", "`initval_file` is not supported"),
        (f"shocks(learnt_in=3); var g; periods 4; values 1; end; {SOLVE}", "`learnt_in`"),
        (f"histval; y(0) = 1; end; endval; g = 1; end; {SOLVE}", "cannot be used together"),
        (f"shocks; var g; periods 1; values (rand); end; {SOLVE}", "g in period 1 is not known"),
        ("shocks; var g; periods 1 2; values 1; end;", "2 period"),
    ],
)
def test_a_path_is_never_changed_unseen(statements, cause):
    with pytest.raises(InputError, match=cause):
        reading(statements, "path")


def test_solving_under_risk_never_drops_a_path_in_silence():
    text = f"{MODEL}endval; g = 1; end; shocks; var g; periods 1:4; values 0; VARIANCE end; {SOLVE}"
    assert "`gssa path` solves it" in refused(text.replace("VARIANCE", ""))
    warning = str(loaded(text.replace("VARIANCE", "var e = 0.0001;")).warnings[0])
    assert "announced path is left out" in warning and "`gssa path`" in warning


ESTIMATION = """
shocks; var g = 0.04; var y; stderr 0.3; end;
estimated_params;
a, beta_pdf, 0.6, 0.1, 0.2, 0.9, 0.5;
stderr e, 0.1, , 2, inv_gamma_pdf, 0.05, inf;
corr g, e, 0.5, -1, 1;
end;
estimated_params_bounds; a, 0.3, b*0.8; end;
varobs y; observation_trends; y (b/4); end;
estimation(datafile=us, first_obs=3, nobs=40, presample=2, prefilter=1, xls_range=B1:C9,
    optim=('MaxIter', 9));
"""


def test_what_estimation_is_told():
    write("us.csv", "y\n1\n")
    found = reading(ESTIMATION, "estimation")
    stated, (a, e, corr) = found.estimation, found.estimation.estimates
    assert (a.prior, a.start, a.lower, a.upper, a.third, a.fourth) == ("beta", 0.6, 0.3, 0.8, 0.2, 0.9)
    assert (e.name, e.prior, e.start, e.lower, e.std) == ("stderr e", "inv_gamma1", 0.1, -math.inf, math.inf)
    assert (corr.name, corr.prior, corr.lower) == ("corr g, e", "", -1)
    assert (stated.observed, stated.errors) == (["y"], {"y": 0.3})
    assert evaluate(stated.trends["y"], stated.parameters) == 0.25
    assert (stated.datafile.name, stated.first_obs, stated.nobs, stated.presample) == ("us.csv", 3, 40, 2)
    assert stated.prefilter and not stated.loglinear and stated.xls_range == "B1:C9"
    assert "do not follow them: b" in str(found.warnings[0])


def test_an_estimate_comes_after_the_assignments_and_an_override_before():
    assert reading(ESTIMATION, "estimation", estimates={"a": 0.2}).parameter_values == {"a": 0.2, "b": 1}
    assert reading(ESTIMATION, "estimation", parameters={"a": "0.2"}).parameter_values == {"a": 0.2, "b": 0.4}


@pytest.mark.parametrize("key", ["parameters", "estimates"])
def test_a_shock_is_changed_like_a_parameter(key):
    values = {"stderr e": 0.4, "corr e, g": -0.5}
    given = {name: str(value) if key == "parameters" else value for name, value in values.items()}
    root = loaded(MODEL + ESTIMATION, **{key: given}).model.shocks.square_root
    np.testing.assert_allclose(root @ root.T, [[0.04, -0.04], [-0.04, 0.16]])
    assert "'f' is not a shock" in refused(MODEL + ESTIMATION, **{key: {"stderr f": given["stderr e"]}})


def test_estimation_starts_from_a_saved_mode():
    savemat("peak.mat", {"xparam1": [0.2, 0.1, 0.7]})
    stated = reading(ESTIMATION.replace("datafile=us", "mode_file=peak"), "estimation").estimation
    assert [estimate.start for estimate in stated.estimates] == [0.7, 0.2, 0.1]
