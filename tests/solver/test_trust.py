"""Where a solver can be wrong in silence: feared tails, banks, and prices that feed nothing back."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from small_models import BROCK_MIRMAN, HARD, brock_mirman, solve
from support import ROOT, csv_rows, write
from value_iteration import feared_tail

import gssa_cli
from gssa_cli import GssaWarning, SolveError
from gssa_cli.policy.features import FeaturePolicy
from gssa_cli.solution.solution import economy_of
from gssa_cli.solution.views import policy_slices
from gssa_cli.solvers import settings
from gssa_cli.solvers.projection import candidates, continuation, degrees
from gssa_cli.solvers.projection.residuals import Residuals
from gssa_cli.solvers.projection.verdict import final_rows

# A claim whose dividend grows with productivity. At a power of 2 its price is infinite. Welfare is finite.
WITH_PRICES = BROCK_MIRMAN.replace("unit: 1", "unit: 1, power: 1").replace("[c]", "[c, V, claim]")
WITH_PRICES = WITH_PRICES.replace(
    "steady_state: {",
    "  - V = log(c) + beta*E[V(+1)]\n  - claim = beta*E[exp(power*z(+1))*(1 + claim(+1))]\n"
    "reports: {cheap: 1/claim}\nsteady_state: {V: -25, claim: 24, ",
)
FLOOR_AS_PRODUCT = """
parameters: {alpha: 0.33, beta: 0.96, delta: 0.1, floor: 0.975,
             kss: ((1/beta - 1 + delta)/alpha)^(1/(alpha - 1))}
shocks: {e: {std: 0.013}}
states: {k: (1 - delta)*k + i, z: 0.9*z + e}
controls: [c, mu]
definitions: {i: exp(z)*k^alpha - c}
equations:
  - c^-2 - mu = beta*E[c(+1)^-2*(1 - delta + alpha*exp(z(+1))*k(+1)^(alpha - 1)) - (1 - delta)*mu(+1)]
  - mu*(i - floor*delta*kss) = 0
steady_state: {k: kss, z: 0, c: kss^alpha - delta*kss, mu: 0}
"""


@pytest.mark.parametrize("risk", [{"theta": 4}, {"theta": 6}, {"theta": 8, "loss": 0.15}], ids=str)
def test_a_feared_tail_matches_value_iteration_and_its_error_is_fair(risk):
    odds, v = (values[100:141] for values in feared_tail(**risk))
    result = solve(HARD / "feared-tail.yaml", parameters=risk, seed=1)
    error = np.abs(result.solution.evaluate(odds=odds)["v"] / v - 1).mean()
    assert error < 1e-4 and result.solution.errors.policy == pytest.approx(np.log10(error), abs=1)


def test_prices_leave_the_allocation_alone_and_an_infinite_one_is_withheld():
    result = solve(WITH_PRICES, parameters={"power": 2})
    assert result.solution.errors.withheld == ("claim",) and "claim is not" in result.rows[-1]["message"]
    result.solution.save("saved.json")
    solution = gssa_cli.load("saved.json")
    with pytest.warns(GssaWarning, match="left out"):
        path = solution.simulate(200)
    for name, truth in brock_mirman(path["k"], path["z"]).items():
        assert path[name] == pytest.approx(truth, rel=1e-7)
    assert "claim" not in path and "cheap" not in path
    with pytest.warns(GssaWarning), pytest.raises(SolveError, match="claim"):
        solution.simulate(200, variables=["cheap"])
    assert not solve(WITH_PRICES, parameters={"power": 0.3}).solution.errors.withheld


def test_prices_that_are_added_to_the_allocation_are_saved_with_it(monkeypatch):
    looks = itertools.count(1)  # so that the joint fit always seems to have spoilt the allocation
    monkeypatch.setattr(Residuals, "error_without", lambda *_: 10.0 ** -next(looks))
    solution = solve(WITH_PRICES, parameters={"power": 0.3}).solution
    assert isinstance(economy_of(solution).policy.nudge, FeaturePolicy)
    solution.save("saved.json")
    assert (
        gssa_cli.load("saved.json").simulate(20)["claim"].tolist() == solution.simulate(20)["claim"].tolist()
    )


def test_a_large_error_in_any_period_is_inaccurate():
    result = solve(BROCK_MIRMAN)
    outcome, given = result._work._outcomes[-1], result._work.cell.settings
    never, once = (final_rows([replace(outcome, wrong_share=share)], given, True)[0] for share in (0, 1e-4))
    assert (never.status, once.status) == ("solved", "inaccurate") and "0.01% of periods" in once.cause


def test_a_perturbation_does_not_stand_in_where_a_constraint_switches(monkeypatch):
    """This one binds in the steady state, and a perturbation meets it with a negative multiplier."""

    def fail(*_arguments):
        raise SolveError("no solution")

    monkeypatch.setattr(degrees, "settle", fail)
    monkeypatch.setattr(continuation, "settle", fail)
    rows = solve(ROOT / "configs/examples/sudden-stop-capital-model.yaml").rows
    assert [row["status"] for row in rows if row["status"] == "solved"] == []


def test_a_floor_that_is_written_as_a_product_and_crossed_is_inaccurate(gssa):
    spec = {"model": write("model.yaml", FLOOR_AS_PRODUCT), "degree": 2, "test": {"T": 1000}}
    ran = gssa("run", write("spec.yaml", spec))
    assert ran.status == 1 and "closest.json" in ran.err and "limit is ignored" in ran.err
    assert csv_rows("results/spec/results.csv")[-1]["status"] == "inaccurate"
    assert gssa("run", "spec.yaml", "--set", "parameters.floor=0.5").status == 0


def test_a_degree_that_is_too_low_is_inaccurate_unless_the_user_set_it():
    assert solve(HARD / "habit-lagged.yaml").rows[0]["status"] == "inaccurate"
    row = solve(HARD / "habit-lagged.yaml", degree=1).rows[0]
    assert row["status"] == "solved" and row["policy_error"] > -1 and "wrong" in row["message"]


def test_a_multiplier_that_is_always_zero_raises_no_alarm():
    model = """
    var pie c n r a; varexo e; parameters be th phi; be=0.99; th=8; phi=2;
    model;
    a = 0.8*a(-1) + e;
    1/c = be*r/(c(+1)*pie(+1));
    th*(n*c/exp(a) - 1) = phi*(pie-1)*pie - be*phi*(pie(+1)-1)*pie(+1);
    exp(a)*n = c*(1 + phi/2*(pie-1)^2);
    end;
    initval; pie=1.05; r=1.05; c=0.9; n=0.9; end;
    shocks; var e; stderr 0.01; end;
    planner_objective log(c) - n^2/2;
    ramsey_policy(planner_discount=0.99, order=1);
    """
    result = gssa_cli.solve({"model": write("model.mod", model), "test": {"T": 1000}})
    assert result.rows[-1]["message"] == "" and result.solution.errors.policy < -6


def test_banks_solve_and_are_shown_only_where_the_solution_holds():
    solution = solve(HARD / "banks.yaml", test={"T": 3000}).solution
    assert solution.errors.mean < -4.2 and solution.irf("ex", size=-1, pairs=50)["spread"][0] > 0
    with pytest.raises(SolveError, match="region"):
        solution.irf("ex", size=-1, at={"B": 8}, pairs=50)
    economy = economy_of(solution)
    slices = policy_slices(economy, [], {})
    consumption = slices.curves(economy, ["C"])["C"]
    assert np.corrcoef(slices.states["K"][1], slices.states["B"][1])[0, 1] > 0.99
    assert np.nanmin(consumption) > 0.5 and np.nanmax(consumption) < 1


def test_a_perturbation_above_the_default_degree_gets_a_row_of_its_own(gssa, monkeypatch):
    """A model with many states has a default degree below 3."""
    monkeypatch.setattr(settings, "MOST_QUADRATIC_TERMS", {2: 100})
    spec = {"model": write("model.yaml", BROCK_MIRMAN.replace("exp(z)*k^alpha", "exp(z)*k^alpha + k/2"))}
    assert gssa("run", write("spec.yaml", spec | {"shock_scale": 0.1})).status == 0
    rows = csv_rows("results/spec/results.csv")
    assert [row["degree"] for row in rows] == ["1", "2", "3"]
    assert gssa_cli.load("results/spec").degree == 3


def test_a_crude_fit_from_a_start_is_not_the_last_word(monkeypatch):
    """Terms that a start brings are dropped where they have no solution, and what is left proves nothing."""
    model = ROOT / "configs/examples/investment-floor-model.yaml"
    start = solve(model).solution
    assert len(solve(model, start=start).rows) == 1
    monkeypatch.setattr(candidates, "inherited", lambda *_arguments: [])
    assert [row["degree"] for row in solve(model, start=start).rows] == [1, 2, 3]


def test_a_start_beyond_the_sample_is_refitted():
    """Consumption is the share 1 - αβ of output. With 1 added, no polynomial in logarithms is exact."""
    model = BROCK_MIRMAN.replace("controls: [c]", "controls: [x]\ndefinitions: {c: x - 1}")
    solution = solve(model.replace("c: 0.35", "x: 1.35")).solution
    with pytest.warns(GssaWarning, match="an equation is wrong"):
        solution.evaluate(k=0.02, z=0)
    with pytest.warns(GssaWarning, match="refitted"):
        path = solution.simulate(5, start={"k": 0.02})
    assert path["c"] == pytest.approx((1 - 0.36 * 0.96) * np.exp(path["z"]) * path["k"] ** 0.36, rel=1e-3)
    response = solution.irf("e", at={"k": 0.02}, variables=["c"], percent=True, periods=2)
    assert response["c"][0] == pytest.approx(100 * np.expm1(0.03), rel=0.01)


@pytest.mark.filterwarnings("ignore:A perturbation")
def test_a_negative_multiplier_shows_in_the_error():
    """The constraint's terms are in the hundreds, and the multiplier is a share of marginal utility."""
    solution = solve(ROOT / "configs/examples/sudden-stop-capital-model.yaml", solver="perturbation").solution
    below_zero = np.maximum(-solution.simulate(10_000)["mu"], 0).mean()
    assert 10 ** solution.errors.by_equation["equation 4"]["mean"] == pytest.approx(below_zero, rel=0.3)
