"""Random paths and estimations whose statements are shuffled, run by Dynare and by gssa.

    python -m benchmarks.dynare_shuffled [--first SEED] [--count N] [--cache FOLDER]

It compares whole paths, and the likelihood and the priors' means at the start of an estimation. It lists each
file that gssa refuses or on which the two differ. In the latter case the exit status is 1.
"""

import random
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.io import loadmat

import gssa_cli
from benchmarks.dynare_agreement import largest_gap
from benchmarks.dynare_answers import Answer, compare_random_files
from gssa_cli.dynare.meaning.reading import read_file
from gssa_cli.io.loaded import ModelOverrides

TOLERANCE = 1e-6
STAND_INS = {
    "stoch_simul": """
        global M_ oo_ options_
        save('-v7', [getenv('ANSWER') '_path.mat'], 'M_', 'oo_'); varargout = {0, oo_, options_, M_};""",
    "dynare_estimation": """
        global M_ options_ oo_ estim_params_ bayestopt_
        [data, info, start, ~, M_, options_, oo_, estim_params_, bayestopt_, bounds] = ...
            dynare_estimation_init(varargin{1}, M_.dname, [], M_, options_, oo_, estim_params_, bayestopt_);
        [loss, failure] = ...
            dsge_likelihood(start, data, info, options_, M_, estim_params_, bayestopt_, bounds, oo_);
        if failure(1), error('no likelihood'); end
        p = bayestopt_; means = sort(p.p1);
        likelihood = -loss - priordens(start, p.pshape, p.p6, p.p7, p.p3, p.p4, 1);
        save('-v7', [getenv('ANSWER') '_results.mat'], 'likelihood', 'means'); error('answered');""",
}
# In the statements, each # stands for a fraction and each ? for a small whole number.
PATH_MODEL = """var x y; varexo g u; parameters a b; a = 0.4; b = 0.2;
options_.dynatol.f = 1e-11; options_.dynatol.x = 1e-11; options_.solve_tolf = 1e-12; options_.periods = 9;
"""
PATH_EQUATIONS = [
    "x = a*x(-1) + b*x(+1) + g; y = x + 0.1*x^2 + u;",
    "x = a*x(-2) + b*y(+1) + g(-1); y = 0.5*x + u(+1) + 0.1*sqrt(1 + x^2);",
    "x = a*x(-1) + b*STEADY_STATE(x) + g; y = 0.3*y(+2) + exp(x/9) + u;",
    "x = a*x(-1) + g + 0.01*y(-1)^2; y = b*x + u;",
    "x = a*x(-1) + b*x(+1) + g + y + u; end;\nplanner_objective -(x - 1)^2 - y^2 - 0.1*x*y;\n"
    "ramsey_model(planner_discount=0.9); initval; x = 0;",
]
PATH_STATEMENTS = [
    *["steady;", "steady;", "check;", "resid;", "a = #/2;", "set_param_value('b', #/3);", "periods 1?;"],
    *["initval; g = #; end;", "initval; g = #; x = #; end;\nsteady;", "endval; g = 1 + #; end;"],
    *["endval; u = #; end;\nsteady;", "histval; x(0) = #; end;", "options_.periods = 1?;"],
    *["shocks; var g; periods ?; values #; end;", "shocks; var u; periods 1:? 6; values # (-a); end;"],
    *["mshocks; var g; periods 2:4; values 1?; end;", "shocks(overwrite); var u; periods ?; values #; end;"],
    *["perfect_foresight_setup;", "perfect_foresight_setup(periods=1?);", "oo_.exo_steady_state(2) = #;"],
    *["oo_.exo_simul(1 + ?, 1) = #;", "oo_.endo_simul(1, 1) = #;", "oo_.endo_simul(:, 1) = 0;"],
    *["oo_.steady_state(1) = #;", "options_.linear_approximation = 1;", "oo_.endo_simul(1, end) = #;"],
]
ESTIMATION_MODEL = """var y z a b; varexo e u; parameters rho phi c; rho = 0.8; phi = 0.5; c = 0.3;
model; log(a) = rho*log(a(-1)) + e; log(b) = phi*log(b(-1)) + u; y = 2*a*b^c; z = b; end;
steady_state_model; a = 1; b = 1; y = 2; z = 1; end;
varobs y z;
shocks; var e; stderr 0.1; var u; stderr 0.2; end;
"""
# No correlation starts at zero, where Dynare would hold a calibrated covariance fixed by mistake.
ESTIMATED = [
    "estimated_params; rho, #, beta_pdf, 0.6, 0.2; c, normal_pdf, phi, 0.3; end;",
    "estimated_params; phi, beta_pdf, 0.5, 0.2; stderr e, inv_gamma_pdf, #/3, 2; end;",
    "estimated_params; corr e, u, beta_pdf, 0.1, 0.3, -1, 1; stderr y, gamma_pdf, 0.1, 0.05; end;",
]
ESTIMATION_STATEMENTS = [
    *[
        "rho = #;",
        "phi = #;",
        "c = rho/2;",
        "M_.params(2) = #;",
        "steady;",
        "check;",
        "M_.Sigma_e(2, 2) = #/9;",
    ],
    *["shocks; var e; stderr #/4; end;", "shocks; corr e, u = #/2; end;", "shocks; var z; stderr #/9; end;"],
    *[
        "M_.H = diag([#/99 0]);",
        "M_.H(2, 2) = #/99;",
        "options_.first_obs = ?;",
        "options_.nobs = 1?;",
        "options_.presample = ?;",
    ],
    *["options_.loglinear = 0;", "stoch_simul(order=1, loglinear, irf=0);"],
    *["stoch_simul(order=1, irf=0);", "estimated_params_init(use_calibration); end;", *ESTIMATED],
    *[
        "estimated_params_init; rho, #; corr u, e, #/2; end;",
        "estimated_params_bounds; rho, 0.01, 0.99; end;",
    ],
    *["observation_trends; y(#/99); end;", "set_shock_stderr_value('u', #/4);"],
]


def written(seed: int, folder: Path) -> Path:
    """Writes a file that follows a path if the seed is even, and else one that estimates."""
    draw, name = random.Random(seed), f"shuffled{seed}"
    if seed % 2:
        option = draw.choice(["", "", ", first_obs=?", ", nobs=1?", ", prefilter=0", ", lik_init=2"])
        head, pool, needed = ESTIMATION_MODEL, ESTIMATION_STATEMENTS, draw.choice(ESTIMATED)
        last = (
            f"estimation(datafile={name}_data, order=1, mode_compute=0, mh_replic=0, plot_priors=0{option});"
        )
        series = (
            f"{x} = {[round(draw.gauss(m, 0.2), 3) for _ in range(24)]}';" for x, m in (("y", 2), ("z", 1))
        )
        (folder / f"{name}_data.m").write_text("\n".join(series))
    else:
        head = f"{PATH_MODEL}model; {draw.choice(PATH_EQUATIONS)} end;\n"
        pool, needed, last = PATH_STATEMENTS, "perfect_foresight_setup;", "perfect_foresight_solver;"
        if "2)" in head:  # when MATLAB edits a level, Dynare leaves its variables for long lags as they were
            pool = [statement for statement in pool if "steady_state" not in statement]
    statements = [needed, *draw.choices(pool, k=draw.randint(2, 7))]
    draw.shuffle(statements)
    later = [x for x in draw.choices(pool, k=2) if "simul" not in x and "setup" not in x]
    fills = {"#": lambda: f"{draw.uniform(0.1, 0.9):.2f}", "?": lambda: str(draw.randint(1, 4))}
    text = "\n".join([head, *statements, last, *later, ""])
    (folder / f"{name}.mod").write_text("".join(fills[x]() if x in fills else x for x in text))
    return folder / f"{name}.mod"


def difference(path: Path, answer: Answer) -> float | None:
    """Returns the largest difference, or None if Dynare has no answer."""
    if answer.results:
        theirs, stated = (
            loadmat(answer.results),
            read_file(path, ModelOverrides(purpose="estimation")).estimation,
        )
        found = gssa_cli.filter(
            {"model": str(path), "solver": "perturbation", "degree": 1, "data": {"filter": "kalman"}}
        )
        means = sorted(line.mean for line in (stated.estimates if stated else ()))
        ours, dynares = [found.log_likelihood, *means], np.append(theirs["likelihood"], theirs["means"])
    elif answer.path and "estimation" not in path.read_text():
        model, results = map(loadmat(answer.path, simplify_cells=True).get, ("M_", "oo_"))
        if not results["deterministic_simulation"]["status"]:
            return None
        series = gssa_cli.path(path)
        ours = [*series["x"][1:], *series["y"][1:]]
        dynares = results["endo_simul"][
            :2, int(model["maximum_lag"]) : -int(model["maximum_lead"]) or None
        ].ravel()
    else:
        return None
    return largest_gap(ours, dynares) if len(ours) == len(dynares) else np.inf


def judged(path: Path, answer: Answer) -> tuple[str, object]:
    try:
        with warnings.catch_warnings(action="ignore"):
            gap = difference(path, answer)
    except gssa_cli.GssaError as error:
        return "refused", error
    return "Dynare fails" if gap is None else "agrees" if gap < TOLERANCE else "differs", gap


if __name__ == "__main__":
    sys.exit("differs" in compare_random_files("shuffled", __doc__, written, judged, STAND_INS))
