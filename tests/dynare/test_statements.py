"""Parameters, shocks and MATLAB between the blocks."""

import numpy as np
import pytest
from dynare_files import GROWTH, before_solving, edited, loaded, parameters, refused, small, steady
from support import write


@pytest.mark.parametrize(
    ("statements", "rho"),
    [
        ("half_life = 4;\nrho = 0.5^(1/half_life);", 0.5**0.25),
        ("a = 0.1; b = a + ... more\n 0.2\nrho = b;", 0.3),
        ("p.first = 0.4;\nrho = p.first;", 0.4),
        ("set_param_value('rho', beta/2)", 0.495),
        ("M_.params(strmatch('rho', M_.param_names, 'exact')) = 0.2;", 0.2),
        (
            "a = 0;\nif a == 1\nrho = 0.99;\nelseif ~a && alpha > 0\nrho = 0.3;\nelse\nrho = 0;\nend",
            0.3,
        ),
        ("s = 0;\nfor i = 1:3\ns = s + i/10;\nend\nrho = s;", 0.6),
        ("grid = [0.2 0.7];\nfor i = 1:length(grid)\nset_param_value('rho', grid(i));", 0.2),
        ("verbatim;\nx = 0.25; % end;\n%{\nx = 1;\n%}\nend;\nrho = x;", 0.25),
        ("disp('rho = 0; it''s 5%'); y = [1 2]'; % rho = 0;\n/* rho = 0; */ // rho = 0;", 0.9),
        ("if exist('x', 'file')\nfigure; plot(1:3)\nend", 0.9),
        ("rho = -2^2/-8 + 2^-1*0 + 1d-1;", 0.6),
        ("for i = 1:15000\nx(i) = randn;\nend", 0.9),
        ("rho = sin(pi/6);", 0.5),
        ("homotopy_setup; rho, 0.1, 0.3; end; steady(homotopy_mode=1);", 0.3),
        ("homotopy_setup; rho, 0.1, 0.3; end; steady;", 0.9),
    ],
)
def test_plain_statements_are_evaluated(statements, rho):
    assert parameters(before_solving(statements))["rho"] == pytest.approx(rho)


@pytest.mark.parametrize(
    ("statements", "line"),
    [
        ("x = fminsearch(@(r) r^2, 1);\nrho = x;", 15),
        ("x = 0.5;\nx(1) = rand;\nrho = x;", 16),
        ("x = 0.5;\n[x, y] = eig(A);\nrho = x;", 16),
        ("x = 0.5;\nload values\nrho = x;", 16),
        ("if rand > 0.5\nrho = 0.5;\nend", 15),
        ("if (rand > 0.5) set_param_value('rho', 0.5); end", 15),
        ("while rand > 0.5\nrho = 0.5;\nend", 15),
        ("M_.params(3) = rand;", 15),
        ("M_.Sigma_e(1, 1) = rand;", 15),
        ("Sigma_e = [4];", 15),
        ("set_param_value(name, 0.5)", 15),
        ("eval(['M_.par' rest])", 15),
        ("calibration", 15),
        ("change(rand);", 15),
        ("shocks; var e; stderr std(data); end;", 15),
    ],
)
def test_a_skipped_statement_never_changes_the_model_unseen(statements, line):
    write("change.m", "function change(x)\nglobal M_\nM_.params(3) = x;\n")
    assert refused(before_solving(statements)).startswith(f"m.mod, line {line}")


def test_the_spec_can_give_what_matlab_would():
    assert parameters(before_solving("rho = estimate(data);"), parameters={"rho": "beta/3"})["rho"] == 0.33


def test_a_line_that_is_matlabs_does_not_set_a_parameter():
    model = loaded(before_solving("x = 1; rho = 0.5;"))
    assert model.model.parameters["rho"] == 0.9 and "leaves the parameter rho" in model.warnings[0]


def test_skipped_statements_are_counted():
    notes = "\n".join(
        loaded(before_solving("close all\nhistval; k(0) = 1; end;") + "plot(c);\nrplot c;").notes
    )
    assert "2 statement(s) after" in notes and "line 15: close all" in notes and "line 16: histval" in notes


def test_the_model_stands_as_at_the_first_stoch_simul():
    model = loaded(GROWTH + "set_param_value('rho', 0.1)\nshocks; var e = 1; end;\nstoch_simul;")
    assert model.model.parameters["rho"] == 0.9 and model.model.shocks.square_root[0, 0] == 0.01
    assert "line 15: the model is solved as it stands at this first" in model.warnings[0]


@pytest.mark.parametrize(
    ("shocks", "covariance"),
    [
        ("var e = 0.04; var u; stderr -0.3; var u, e = 0.03;", [[0.04, 0.03], [0.03, 0.09]]),
        ("corr e, u = 0.5; var e = 0.2^2; var u = 0.09; var y; stderr 1;", [[0.04, 0.03], [0.03, 0.09]]),
        ("var e = 1; var u = 1; corr e, u = 0.5; end; shocks; var u = 4;", [[1, 0.5], [0.5, 4]]),
        ("var e = 1; end; shocks(overwrite); var u = 4; var e; periods 1:2; values 1;", [[4]]),
    ],
)
def test_covariances(shocks, covariance):
    root = loaded(small("y", "y = 0.5*y(+1) + e + u;", shocks)).model.shocks.square_root
    np.testing.assert_allclose(root @ root.T, covariance)


CALIBRATED = edited(
    "beta = 0.99;\n",
    "",
    "initval; k = 0.2; c = 0.4; end;",
    "steady_state_model; k = 0.2; y = k^alpha; beta = k/y/alpha; c = y - k; end;",
)


@pytest.mark.parametrize("alpha", [0.36, 0.4])
def test_steady_state_model_runs_again_for_each_override(alpha):
    given = {"parameters": {"alpha": str(alpha)}}
    assert parameters(CALIBRATED, **given)["beta"] == pytest.approx(0.2 ** (1 - alpha) / alpha)
    assert steady(CALIBRATED, **given)["k"] == pytest.approx(0.2)


def test_a_steady_state_model_that_is_wrong_or_needs_matlab_gives_guesses():
    exact = (0.36 * 0.9) ** (1 / 0.64)
    assert steady(CALIBRATED, parameters={"beta": "0.9"})["k"] == pytest.approx(exact)
    assert "only as guesses" in loaded(CALIBRATED, parameters={"beta": "0.9"}).warnings[0]
    helped = edited("k = 0.2; y", "k = helper(alpha); y", text=CALIBRATED)
    assert "calls 'helper'" in refused(helped)
    assert steady(helped, parameters={"beta": "0.9"})["k"] == pytest.approx(exact)


def test_guesses_choose_among_steady_states_and_an_unnamed_variable_is_zero():
    text = small("x y", "x^2 = 4 + e; y*(y - 1) = 0.1*e;", more="initval; x = -1; end;")
    assert [steady(text)[name] for name in "xy"] == pytest.approx([-2, 0])
    assert [steady(text, guess={"x": "3", "y": "2"})[name] for name in "xy"] == pytest.approx([2, 1])


@pytest.mark.parametrize("level", [0.3, 5])
def test_a_steady_state_of_any_size_is_found(level):
    text = small(
        "v ev q",
        f"v = 0.1*{level}*exp(e) + 0.9*ev^(-1/39); ev = v(+1)^(-39); q = v(+1)^(-39)/ev*STEADY_STATE(ev);",
        more=f"initval; v = 1.1*{level}; ev = v^(-39); end;",
    )
    assert steady(text)["q"] == pytest.approx(level**-39.0, rel=1e-8, abs=0)


def test_saved_parameters_are_loaded():
    write("saved.txt", "rho 0.25\nk 0.2\n")
    assert parameters(before_solving("load_params_and_steady_state('saved.txt');"))["rho"] == 0.25


def test_a_file_for_estimation_is_solved_where_estimation_starts():
    text = edited(
        *("rho = 0.9;", "", "shocks; var e; stderr 0.01; end;", ""),
        "stoch_simul(order=1);",
        "estimated_params; rho,,,, beta_pdf, 0.7, 0.1; alpha, 0.2; stderr e, 0.02, 0, 1; end;"
        "estimation(datafile=d);",
    )
    model = loaded(text)
    assert (model.model.parameters["rho"], model.model.parameters["alpha"]) == (0.7, 0.2)
    assert model.model.shocks.square_root[0, 0] == 0.02 and "`estimation` is not run" in model.warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("stderr 0.01", "periods 1; values 0.1", "perfect foresight"),
        ("stoch_simul", "planner_objective log(c); ramsey_model", "nothing to choose"),
        ("stoch_simul", "discretionary_policy", "planner's conditions"),
        ("stoch_simul", "model_replace('Euler'); c = 1; end;", "`model_replace` is not supported"),
        ("rho = 0.9;", "", "the model uses rho"),
        ("z = rho*z(-1) + e;", "", "2 equation(s) for 3 variable(s)"),
        ("1/c =", "1/cos(c) =", "line 9, equation 'Euler': `cos`"),
        ("1/c =", "1/my_utility(c) =", "'my_utility' with 1 argument(s) is not supported"),
        ("1/c =", "1/c(-0.5) =", "whole number"),
        ("1/c =", "1/c(-999) =", "limit"),
        ("1/c =", "1/c) =", "line 9: expected ';' but found ')'. This is in equation 'Euler'"),
        ("beta = 0.99;", "beta = 0,99;", "line 5"),
        ("beta = 0.99;", "beta = 0.99", "line 6: expected ';'"),
        ("beta = 0.99;", "beta = log(-1);", "line 5: the parameter beta is not a finite number"),
        ("var c k z;", "var c k z", "must end with ';'"),
        ("rho = 0.9;", "/* rho = 0.9;", "never closed"),
    ],
)
def test_refusals(old, new, cause):
    assert cause in refused(edited(old, new))
