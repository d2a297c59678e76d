"""Parameters that come from MATLAB: its idioms, steady-state files, saved values and results files."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
from dynare_files import GROWTH, before_solving, edited, loaded, parameters, refused, steady
from scipy.io import savemat
from support import write

from benchmarks import matlab_random
from gssa_cli.dynare.matlab import library
from gssa_cli.dynare.matlab.session import read_vectors
from gssa_cli.model.varying import with_parameters
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError


@pytest.mark.parametrize(
    ("statements", "x"),
    [
        ("v = [1 -2, 3 - 1]; x = v(end)*sum(v(1:2))/-8;", 0.25),
        ("A = [2 0\n1 4]; v = A\\[1; 2]; x = v(2) + det(inv(A'));", 0.5),
        ("A = zeros(2); A(2, :) = [0.1 0.3]; A(3, 3) = 1; B = A^2; x = B(2, 1)*size(A, 1);", 0.09),
        ("v = linspace(0, 1, 5); x = mean(v(v > 0.6)) - numel(find(v < 0.3))/8;", 0.625),
        ("x = 0;\nfor j = 4:-1:1\nif mod(j, 2) == 0, continue; end\nx = x + j/10;\nend", 0.4),
        ("x = 8;\nwhile true\nx = x/2;\nif x < 1, break, end\nend", 0.5),
        ("switch 'b'\ncase 'a'\nx = 0;\ncase {'b', 'c'}\nx = 0.2;\notherwise\nx = 1;\nend", 0.2),
        ("s.a.b = [0.1 0.2]; t = s; t.a.b(2) = 0; f = 'a'; x = s.(f).b(2);", 0.2),
        ("if ~exist('x', 'var'), x = 0.3; end", 0.3),
        ("try\nerror('no');\nx = 0;\ncatch\nx = 0.4;\nend", 0.4),
        ("eval(['x = ' num2str(1/3) ';']);", 0.33333),
        ("q = 0.25; f = @(r) r^2 - q; q = 0; x = fzero(f, 0.4);", 0.5),
        ("x = fzero(inline('r^3 - 0.008', 'r'), [0 1]);", 0.2),
        (
            "[v, gap, flag] = fsolve(@(v, q) [v(1) - v(2); v(1)*v(2) - q], [1 1], [], 0.49); x = v(1)*flag;",
            0.7,
        ),
        ("x = csolve(@(r) exp(r) - 2, 0, [], 1e-9, 100);", math.log(2)),
        ("x = lsqnonlin(@(r) r^2 - 0.25, 1, 0, 2);", 0.5),
        ("s.a = 1; s.b = 3; x = sum(cellfun(@(name) s.(name)/8, fieldnames(s)));", 0.5),
        ("x = integral(@(r) r.^2, 0, 1);", 1 / 3),
        ("r = roots([1 -2.5 1]); x = r(abs(r) < 1);", 0.5),
        ("x = real(log(-2) - log(-1));", math.log(2)),
        ("h = sqrt(-4); x = abs(h)/8 + imag(h)/8;", 0.5),
        ("h = NaN; x = max(h, 0.2) + mod(0.1, 0);", 0.3),
        ("h = num2cell([0.1 0.2]); [a, x] = deal(h{:}); [a, b] = deal(2); x = x*b;", 0.4),
        ("h = [1 2 3]; clear h\nh(1) = 0.3; x = sum(h);", 0.3),
        ("feval(@() assignin('caller', 'h', 0.2)); x = sum(cellfun(@(n) evalin('caller', n), {'h'}));", 0.2),
        (
            "x = sum(arrayfun(@(a, b) a*b, [1 2], [0.1 0.2])) + nnz(isfield(struct('a', 1), {'a', 'b'}))/4;",
            0.75,
        ),
        ("h = 0.3; x = eval(strrep('h_ss', '_ss', ''))*strncmp('AUX_1', 'AUX', 3)*strfind('ab', 'b');", 0.6),
        ("S = cov([0 0; 1 3; 2 3]); x = S(1, 2)*max(abs(eig([0.2 1; 0 0.1])));", 0.3),
        ("A = reshape(1:6, [], 2); [h, at] = sort(-A(1, :)); x = at(1)/norm(h, 1);", 0.4),
        ("[x, y] = halves(0.6);", 0.3),
        ("settings", 0.35),
        ("switch 'ab'\ncase 'ba'\nx = 0;\ncase 'ab'\nx = 0.2;\nend", 0.2),
        ("switch 3\ncase 1\nx = 0;\ncase {2, 3}\nx = 0.2;\nend", 0.2),
        ("x = 0;\nfor j = 1:5000, x = x + alpha/5000; end", 0.36),
        ("a = [5 6 7 8]; ok = ~isnan(a); x = mean(a(ok'))/10;", 0.65),
        ("f = @(s) fsolve(@(r) (r - 3*s)*(r + 5*s), 0); q = f(1); x = -f(-1)/10;", 0.3),
        ("x = abs(max(eig([0.5 0 0; 0 -0.3 0.8; 0 -0.8 -0.3])));", 0.73**0.5),
        ("h = mod(1, 0.1); x = h + sum((0:0.1:0.3) <= 0.3)/10;", 0.4),
        ("x = length(char('alpha', 'be'))/10;", 0.5),
        ("set_shock_stderr_value('e', 0.2); x = get_shock_stderr_by_name('e');", 0.2),
        ("x = 0.1; save kept x\nx = 0; load kept", 0.1),
        ("global g\ng = 0.45; x = shared();", 0.45),
        ("x = get_param_by_name('alpha') + M_.Sigma_e(1, 1);", 0.3601),
        ("x = 0.6;\nif rand > 0.5, y = 1; end", 0.6),
    ],
)
def test_idioms(statements, x):
    write("halves.m", "function [a, b] = halves(x)\na = half(x);\nb = a;\n\nfunction y = half(x)\ny = x/2;\n")
    write("settings.m", "%{\nx = 0;\n%}\nx = 0.35;\nreturn\nx = 0;")
    write("shared.m", "function y = shared\nglobal g\ny = g;\nend")
    assert parameters(before_solving(f"{statements}\nrho = x;"))["rho"] == pytest.approx(x)


@pytest.mark.parametrize(
    "statements",
    [
        "x = 0.9;\nif rand > 0.5, x = 0.5; else x = 0.9; end\nM_.params(3) = x;",
        "x = 0.1;\nfor i = 1:3\nif rand > 0.5, break; end\nx = 0.2;\nend\nrho = x;",
        "x = early(0.3);\nrho = x;",
        "x = 0.1;\ntry\ny = toolbox(1);\ncatch\nx = 0.2;\nend\nrho = x;",
        "x = fzero(@(r) r^2 + 1, 0);\nrho = x;",
        "x = zeros(1e5);\nrho = x(1);",
        "x = sqrt([-1 1]);\nrho = x(1);",
        "x = 0.1;\nx += 1;\nrho = x;",
        "x = 0.1;\nx++;\nrho = x;",
        "x = fzero(@(r) r^0.3 - 0.1*r - 0.5, 5);\nrho = x;",
        "x = fzero(@(r) (r - 0.1)*(r - 0.5)*(r - 0.8), [0 1]);\nrho = x;",
    ],
)
def test_what_is_not_followed_is_never_a_number(statements):
    write("early.m", "function y = early(x)\ny = 0;\nif rand > 0.5\nreturn\nend\ny = x;")
    assert "these are not known: rho." in refused(before_solving(statements))


@pytest.mark.parametrize(
    "statements",
    [
        "x = fzero(@(r) r - alpha, 0);\nrho = x;",
        "if alpha > 0.33\nrho = 0.36;\nelse\nrho = 0.3;\nend",
        "M_.params(3) = M_.params(1);",
        "steady;\nrho = k/(k + c)/beta;",
        "rho = alpha; alpha = 0.35;",
        "if alpha > 0.33\nrho = 0.36;\nelse\nrho = 0.3;\nend\nalpha = 0.35;",
    ],
)
def test_a_search_over_parameters_follows_what_has_no_formula(statements):
    model = loaded(before_solving(statements), varied=["alpha"]).model
    assert with_parameters(model, {"alpha": 0.3}).parameters["rho"] == pytest.approx(0.3)


def test_every_function_gives_what_octave_gave():
    """The answers were saved by `python -m benchmarks.matlab_random --count 3 --save FILE`."""
    answers = json.loads(Path(__file__).with_name("octave_results.json").read_text())
    assert [x for x in answers if not matlab_random.agrees(matlab_random.ours(x), answers[x])] == []
    assert set(library.FUNCTIONS) - matlab_random.NOT_IN_OCTAVE <= set(re.findall(r"\w+", " ".join(answers)))


@pytest.mark.parametrize(
    ("statements", "cause"),
    [
        ("x = 1;\nwhile true, x = x + 1; end", "steps"),
        ("x = 1; U = ones(1000);\nwhile x, x = max(max(U + x)); end", "steps"),
        ("x = fzero(@(r) deep(r, 20), 1);", "steps"),
        ("C = cell(1, 99);\n" + "C{end + 1} = ones(1000);\n" * 12 + "x = 1;", "variables hold more"),
    ],
    ids=["endless", "arrays", "recursion", "memory"],
)
def test_work_and_memory_have_limits(statements, cause, monkeypatch):
    monkeypatch.setattr(limits, "MATLAB_STEPS", 30_000)
    write("deep.m", "function y = deep(x, n)\ny = x;\nif n, y = deep(x, n - 1) + deep(x, n - 1); end")
    assert cause in refused(before_solving(f"{statements}\nrho = x;"))


def test_a_refusal_lists_every_unknown_and_the_remedy():
    text = edited("alpha = 0.36;", "", "0.99", "guess(1)", "0.01", "other(1)")
    message = refused(text)
    assert (
        "not known: alpha, beta, stderr e." in message and "dynare_results: m/Output/m_results.mat" in message
    )


BODY = "k = fzero(@(k) k^alpha - 4*k, [0.01 1]); beta = k^(1 - alpha)/alpha; c = k^alpha - k; z = 0;"
TODAYS_FORM = f"""function [ys, params, check] = m_steadystate(ys, exo, M_, options_)
for i = 1:M_.param_nbr, eval([M_.param_names{{i}} ' = M_.params(' int2str(i) ');']); end
check = alpha > 0.65;
if check, return; end
if rand > 2, check = 1; return; end
{BODY}
params = NaN(M_.param_nbr, 1);
for i = 1:length(M_.params), eval(['params(' num2str(i) ') = ' M_.param_names{{i}} ';']); end
for i = 1:M_.orig_endo_nbr, eval(['ys(' int2str(i) ') = ' M_.endo_names{{i}} ';']); end
"""
OLD_FORM = f"""function [ys, check] = old_name(ys, exe)
global M_
for i = 1:M_.param_nbr
    name = deblank(M_.param_names(i, :));
    eval([name ' = M_.params(' int2str(i) ');']);
end
check = 0;
{BODY}
M_.params(strmatch('beta', M_.param_names, 'exact')) = beta;
ys = [c k z]';
"""


@pytest.mark.parametrize("file", [TODAYS_FORM, OLD_FORM], ids=["today", "dynare 4"])
@pytest.mark.parametrize("alpha", [0.36, 0.5])
def test_a_steady_state_file_is_followed_for_each_override(file, alpha):
    write("m_steadystate.m", file)
    given = {"parameters": {"alpha": str(alpha)}}
    assert parameters(GROWTH, **given)["beta"] == pytest.approx(0.25 / alpha)
    assert steady(GROWTH, **given)["k"] == pytest.approx(0.25 ** (1 / (1 - alpha)))
    assert parameters(GROWTH, parameters={"beta": "0.9"})["beta"] == 0.9


def test_a_steady_state_file_that_fails_or_needs_matlab():
    write("m_steadystate.m", TODAYS_FORM)
    assert "reports that there is no steady state" in refused(GROWTH, parameters={"alpha": "0.7"})
    write("m_steadystate.m", TODAYS_FORM.replace("fzero", "fmincon"))
    assert "calls 'fmincon', which needs MATLAB. So these are not known: beta." in refused(GROWTH)
    assert steady(GROWTH, parameters={"beta": "0.9"})["k"] == pytest.approx((0.36 * 0.9) ** (1 / 0.64))


@pytest.mark.parametrize(
    "statements",
    [
        "load values\nset_param_value('rho', rho);",
        "load('values.mat', 'p');\nrho = p.rho;",
        "s = load('values');\nfor i = 1:M_.param_nbr\nif isfield(s, M_.param_names{i})\n"
        "M_.params(i) = s.(M_.param_names{i});\nend\nend",
    ],
)
def test_a_saved_file_is_loaded_and_watched(statements):
    texts = []
    for rho in (0.2, 0.3):
        savemat("values.mat", {"rho": rho, "p": {"rho": rho, "label": "text"}})
        model = loaded(before_solving(statements))
        assert model.model.parameters["rho"] == rho
        texts.append(model.texts)
    assert texts[0] != texts[1]
    write("values.mat", "not a MAT-file")
    assert "values.mat cannot be read" in refused(before_solving(statements))


NEEDS_MATLAB = edited("beta = 0.99;", "beta = fminsearch(@(b) b^2, 1);", "0.01", "std(rand(9, 1))")


def results(beta=0.95, variables=("c", "k", "z")):
    k = (0.36 * 0.95) ** (1 / 0.64)
    names = {"endo": variables, "exo": ["e"], "param": ["alpha", "beta", "rho"]}
    model = {f"{kind}_names": np.array(listed, object) for kind, listed in names.items()}
    model |= {"orig_endo_nbr": 3, "params": [0.36, beta, 0.9], "Sigma_e": 0.0004}
    savemat(
        "m_results.mat", {"M_": model, "oo_": {"steady_state": [k**0.36 - k, k, 0], "exo_steady_state": 0}}
    )
    return {"dynare_results": Path("m_results.mat")}


def test_dynares_results_stand_in_for_matlab():
    model = loaded(NEEDS_MATLAB, **results())
    assert (model.model.parameters["beta"], model.model.shocks.square_root[0, 0]) == (0.95, 0.02)
    assert not model.warnings
    assert "other values than the file for beta" in loaded(GROWTH, **results()).warnings[0]
    changed = {"parameters": {"alpha": "0.3"}, **results()}
    assert "from alpha do not follow" in str(loaded(NEEDS_MATLAB, **changed).warnings[0])
    assert steady(NEEDS_MATLAB, **changed)["k"] == pytest.approx((0.3 * 0.95) ** (1 / 0.7))


def test_results_of_another_model_are_refused():
    assert "m_results.mat does not fit m.mod: it lacks the variables z" in refused(
        GROWTH, **results(0.95, [*"cky"])
    )
    assert "does not satisfy m.mod, line 9, equation 'Euler'" in refused(GROWTH, **results(beta=0.9))
    savemat("m_results.mat", {"x": 1})
    assert "lacks parts of the structures" in refused(GROWTH, dynare_results=Path("m_results.mat"))


def test_the_series_of_a_data_script():
    path = Path(
        write("data.m", "d = [1 2 % first\n 3 NaN; -5 6];\ny = 100*d(2:end, 1); r = d(:, 2)'; z = hp(y);")
    )
    series = read_vectors(path)
    assert list(series) == ["y", "r"] and series["y"].tolist() == [300, -500] and np.isnan(series["r"][1])
    with pytest.raises(InputError, match="line 3 calls 'hp'"):
        read_vectors(path, ["z"])
