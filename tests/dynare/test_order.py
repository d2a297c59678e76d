"""Every statement and option is followed in the file's order, cannot matter, or is refused."""

import re
import warnings
from pathlib import Path

import pytest
from dynare_files import GROWTH, before_solving, edited, loaded, refused, steady
from support import write

import gssa_cli
from gssa_cli.dynare.meaning.reading import read_file
from gssa_cli.dynare.syntax import vocabulary
from gssa_cli.dynare.syntax.parser import parse_file
from gssa_cli.dynare.syntax.scanner import ExpandedText, Place
from gssa_cli.dynare.syntax.statements import Matlab
from gssa_cli.io.loaded import ModelOverrides

MANUAL = Path("/usr/share/doc/dynare/dynare.html/_sources/the-model-file.rst.txt")
MODEL = """var x y; varexo g; parameters p; p = 0.5;
model; x = p*x(-1) + 0.2*x(+1) + g; y = x + 0.1*x^2; end;
initval; g = 1; end; steady;
"""
SHOCKS = "shocks; var g; periods 1:2 4; values 1.5 0.5; end;"
SETUP, SOLVE = "perfect_foresight_setup(periods=40);", "perfect_foresight_solver;"
ESTIMATE = "shocks; var g = 1; end; varobs y; estimated_params; p, beta_pdf, 0.5, 0.1; end;\n"


def path(*statements, model=MODEL):
    with warnings.catch_warnings(action="ignore"):
        return gssa_cli.path(write("m.mod", model + "\n".join(statements)))


def stated(*statements):
    text = MODEL + ESTIMATE + "\n".join(statements)
    return read_file(Path(write("m.mod", text)), ModelOverrides(purpose="estimation")).estimation


@pytest.mark.skipif(not MANUAL.exists(), reason="needs Debian's dynare-doc")
def test_the_manual_has_no_statement_or_option_that_is_unknown():
    unknown, statement = set(), ""
    for kind, name in re.findall(r"\.\. (command|block|option):: (\w+)", MANUAL.read_text()):
        if kind != "option":
            statement = name
            try:
                parsed = parse_file(ExpandedText(f"{name}(a=1);", (Place("m.mod", 1),))).statements
            except gssa_cli.GssaError:  # so the word was understood
                continue
            is_known = name in vocabulary.HARMLESS_MATLAB or not any(isinstance(x, Matlab) for x in parsed)
            unknown |= set() if is_known else {name}
        elif statement not in {*vocabulary.REPORTING_COMMANDS, *vocabulary.REFUSED, *vocabulary.DECLARATIONS}:
            unknown |= set() if name.isupper() or name.lower() in vocabulary.OPTIONS else {name}
    assert unknown == set()


@pytest.mark.parametrize(
    ("statements", "y"),  # in period 1, from Dynare 5.3
    [
        ([SHOCKS, SETUP, SOLVE], 5.631359),
        ([SETUP, SHOCKS, SOLVE], 4.444444),
        ([SHOCKS, SETUP, "perfect_foresight_solver(linear_approximation);"], 5.584564),
        ([SHOCKS, "options_.linear_approximation = true;", SETUP, SOLVE], 5.584564),
        ([SHOCKS, SETUP, "endval; g = 2; end; steady;", SOLVE], 5.631359),
        ([SHOCKS, "shocks(surprise); var g; periods 1; values 9; end;", SETUP, SOLVE], 5.631359),
    ],
)
def test_a_path_is_what_stood_at_its_setup(statements, y):
    assert path(*statements)["y"][1] == pytest.approx(y)


def test_mshocks_may_be_relative_to_the_first_values():
    shocks = "mshocks(relative_to_initval); var g; periods 1:2; values 1.5; end;"
    assert path("endval; g = 2; end; steady;", shocks, SETUP, SOLVE)["g"][:4].tolist() == [1, 1.5, 1.5, 2]


def test_occbin_takes_surprises_alone_and_as_deviations():
    surprise = "shocks(surprise); var g; periods 3; values 0.25; end;"
    found = path(SHOCKS, surprise, "occbin_setup(simul_periods=9); occbin_solver;")
    assert found["g"][:5].tolist() == [1, 1, 1, 1.25, 1]


@pytest.mark.parametrize("edit", ["(:, 1)", "(strmatch('MULT_1', M_.endo_names, 'exact'), 1)"])
def test_matlab_may_clear_a_planners_promises(edit):
    model = """var p y; varexo u; model(linear); p = 0.2*y + 0.98*p(+1) + u; end;
planner_objective p^2 + 0.1*(y - 0.05)^2; ramsey_model(planner_discount=0.98); steady;\n"""
    found = path(SETUP, f"oo_.endo_simul{edit} = 0;", SOLVE, model=model)
    assert found["p"][1] == pytest.approx(0.011489, abs=1e-6)


def test_matlab_may_clear_the_whole_past_but_not_scale_what_is_hidden():
    model = edited("x(-1)", "x(-2)", "0.2*x(+1)", "0", text=MODEL)
    assert path(SETUP, "oo_.endo_simul(:, 1) = 0;", SOLVE, model=model)["x"][1:4] == pytest.approx(
        [1, 1, 1.5]
    )
    with pytest.raises(gssa_cli.GssaError, match="auxiliary variables"):
        path(SETUP, "oo_.endo_simul(:, 1) = oo_.endo_simul(:, 1)/2;", SOLVE, model=model)


def test_a_history_may_use_dynares_own_functions():
    history = "j = varlist_indices('x', M_.endo_names);\nh = oo_.steady_state(j);\nhistval; x(0) = h/2; end;"
    assert path(history, SETUP, SOLVE)["x"][0] == pytest.approx(5 / 3)


@pytest.mark.parametrize("condition", ["i = 0.01 + 1.5*p _|_ i > 0;", "[mcp='i > 0'] 0.01 + 1.5*p = i;"])
def test_a_complementarity_condition_in_ascii_and_one_with_swapped_sides(condition):
    model = f"""var y p i rn; varexo e; model; y = y(+1) - (i - p(+1) - rn); p = 0.99*p(+1) + 0.05*y;
rn = 0.002 + 0.8*rn(-1) + e; {condition} end; initval; i = 0.01; rn = 0.01; end; steady;
shocks; var e; periods 1; values -0.03; end;"""
    if "mcp" not in condition:
        assert path(SETUP, SOLVE, model=model)["y"][1] == pytest.approx(-0.134864, abs=1e-5)
        return
    with pytest.raises(gssa_cli.GssaError, match="swapped"):
        path(SETUP, SOLVE, model=model)
    assert "swapped" in refused(model + "shocks; var e = 1e-6; end;")


@pytest.mark.parametrize(
    "statement",
    [
        "perfect_foresight_controlled_paths; exogenize x; periods 1; values 5; endogenize g; end;",
        "perfect_foresight_with_expectation_errors_setup(periods=9, datafile='shocks.csv');",
        "ys0_ = [1; 1];",
        "if rand > 0.5\nperfect_foresight_setup(periods=9);\nend",
        "M_.det_shocks(1).value = 2;",
        "options_.periods = rand;\nperfect_foresight_setup;",
        "options_ = set_default_option(options_, 'periods', 9);",
    ],
)
def test_what_bears_only_on_a_path_is_refused_only_for_a_path(statement):
    with pytest.raises(gssa_cli.GssaError, match=r"line \d.* is not supported"):
        path(SETUP, statement, SOLVE)
    assert loaded(before_solving(statement))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (edited("order=1", "order=1, prunning"), "`prunning` is not known.*'pruning'"),
        (edited("shocks;", "shocks(additive);"), "`additive` is not known"),
        (edited("model;", "model(quadratic);"), "`quadratic` is not known"),
        (edited("order=1", "partial_information"), "`partial_information` is not supported"),
        (before_solving("options_.partial_information = 1;"), "`partial_information` is not supported"),
        (before_solving("options_.new_switch = 1;"), "`new_switch` is not known"),
        (before_solving("M_.lead_lag_incidence(1) = 0;"), "M_.lead_lag_incidence is not supported"),
        (before_solving("recalibrate(target=1);"), "'recalibrate', which could be a statement"),
        (before_solving("recalibrate(1);"), "'recalibrate', which could be a statement"),
        (before_solving("estimated_params; rho, 0.5; end; dynare_sensitivity;"), "not known: rho"),
        (before_solving("error('stop');"), "stops with the error"),
        (f"// --+ options: newflag +--\n{GROWTH}", "`newflag` is not an option"),
    ],
)
def test_what_is_not_known_is_refused(text, cause):
    assert re.search(cause, refused(text))


def test_what_cannot_matter_is_passed_over():
    harmless = (
        "options_.steady.maxit = 9; oo_.note = 1; fprintf('%d', 1);\nmodel_info(static); rho.prior(mean=1);"
    )
    undone = "options_.partial_information = 1; options_.partial_information = 0;"
    assert not loaded(before_solving(f"{harmless}\n{undone}") + "steady(later_option);").warnings


def test_a_file_that_dynare_would_run_by_its_name_is_refused():
    write("m/hooks/priorprocessing.m", "")
    assert "priorprocessing.m, which Dynare would run" in refused(GROWTH)


def test_options_last_from_command_to_command():
    found = stated(
        "stoch_simul(loglinear);", "options_.first_obs = 5; options_.nobs = 7;", "estimation(nobs=9);"
    )
    assert (found.loglinear, found.first_obs, found.nobs) == (True, 5, 9)
    assert not stated("stoch_simul(loglinear);", "options_.loglinear = false;", "estimation;").loglinear
    assert stated("M_.H = 0.04;", "estimation;").errors == {"y": pytest.approx(0.2)}


@pytest.mark.parametrize("block", ["steady_state_model", "initval"])
def test_a_level_that_needs_matlab_counts_only_if_an_equation_fixes_it(block):
    text = f"""var S y; varexo e; model; S = LAW; y = 0.5*y(+1) + exp(e - 0.01*S(-1)); end;
{block}; S = fminbnd(1); y = 1; end; shocks; var e = 0.0001; end;"""
    assert "no equation fixes the level of S" in refused(text.replace("LAW", "S(-1)"))
    assert steady(text.replace("LAW", "20 + S(-1)/2"))["S"] == pytest.approx(40)


@pytest.mark.parametrize(
    ("names", "report"), [("V", "V = log(c) + b*V(+1);"), ("V W", "V = log(c) + b*W; W = V(+1);")]
)
def test_a_recursion_that_only_reports_leaves_the_planner_alone(names, report):
    text = f"""var c k n z {names}; varexo e; parameters a b; a = 0.36; b = 0.96;
model; c + k = exp(z)*k(-1)^a*n^(1 - a); z = 0.9*z(-1) + e; {report} end;
initval; k = 0.15; c = 0.3; n = 0.8; end; shocks; var e = 0.0001; end;
planner_objective log(c) - n^2/2; ramsey_model(planner_discount=b);"""
    assert steady(text)["n"] == pytest.approx((0.64 / (1 - 0.36 * 0.96)) ** 0.5)
