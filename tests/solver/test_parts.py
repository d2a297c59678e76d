"""The adaptive solver's four parts one by one, and its rescues."""

from dataclasses import replace

import numpy as np
import pytest
from small_models import BROCK_MIRMAN, HARD, brock_mirman
from support import write

import gssa_cli
from gssa_cli.model.build import build_model
from gssa_cli.model.varying import with_parameters
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.numerics.sylvester import Doubling
from gssa_cli.simulation.expectations import evaluate
from gssa_cli.simulation.paths import Path
from gssa_cli.solvers import solve_last
from gssa_cli.solvers.projection import continuation
from gssa_cli.solvers.projection.continuation import first_fit
from gssa_cli.solvers.projection.jacobians import KrylovJacobian, WholeJacobian
from gssa_cli.solvers.projection.newton import TIME_STEPS, Newton
from gssa_cli.solvers.projection.points import chosen_points, rules_for
from gssa_cli.solvers.projection.problem import plan_for, set_up
from gssa_cli.solvers.projection.residuals import Residuals
from gssa_cli.solvers.projection.rounds import RoundTracker, settle
from gssa_cli.solvers.projection.selection import ForwardRegression, projections
from gssa_cli.solvers.projection.simulator import LONG, Simulator
from gssa_cli.solvers.projection.verdict import reconciled
from gssa_cli.spec.cell import Cells
from gssa_cli.spec.grid import grid_of
from gssa_cli.support.errors import SolveError

# The price of a payoff that is an option on z, with no future.
BENT = """
shocks: {e: {std: 0.1}}
states: {z: 0.5*z + e}
controls: [p]
equations: ["p = 1 + normcdf(30*z)/10"]
"""
# A slow state with a long tail.
SKEWED = """
shocks: {e: {std: 0.1}}
states: {z: 0.998*z + 0.7*e, x: 0.9*x + 0.1*p}
controls: [p]
equations: ["log(p) = z + 0.001*x"]
steady_state: {z: 0, x: 1, p: 1}
"""


@pytest.fixture(autouse=True)
def quiet_numerics():
    with numerical_work():
        yield


def cell_of(model, **keys):
    return Cells(
        grid_of({"model": write("model.yaml", model) if isinstance(model, str) else model} | keys)
    ).only


def begun(model, degree=2, **keys):
    """The first fit, a plan and a tracker."""
    cell = cell_of(model, **keys)
    problem = set_up(build_model(cell.source), cell.settings)
    plan, tracker = plan_for(problem, degree, is_last=True), RoundTracker(degree, 2000)
    return first_fit(Simulator(problem), plan, tracker), plan, tracker


def projection_of(fit, plan):
    simulator, random = fit.simulator, np.random.default_rng(0)
    points = chosen_points(fit.sample, 600, random).paired_with_chain(simulator.model)
    rules = rules_for(simulator, fit.sample, plan.rule)
    residuals = Residuals(simulator.problem, simulator.model, fit.policy, points, rules, plan.huber)
    return next(projections(fit.sample, residuals, plan, random))


def test_the_sampler_reaches_further_under_stress_and_whitens_the_usual_states():
    sample = begun(BROCK_MIRMAN)[0].sample
    usual = sample.masses == 1
    assert np.cov((sample.whitener @ sample.y)[:, usual]) == pytest.approx(np.eye(2), abs=0.1)
    assert sample.states[1, usual].std() == pytest.approx(0.03 / np.sqrt(1 - 0.81), rel=0.1)
    assert sample.states[1, ~usual].std() > 1.25 * sample.states[1, usual].std()


def test_the_points_favour_the_edge_and_their_weights_give_that_back():
    sample = begun(BROCK_MIRMAN)[0].sample
    points = chosen_points(sample, 1000, np.random.default_rng(0))
    variance = np.average(sample.states[1] ** 2, weights=sample.masses)
    assert np.mean(points.states[1] ** 2) > 1.5 * variance
    assert np.average(points.states[1] ** 2, weights=points.weights) == pytest.approx(variance, rel=0.15)


def test_the_noise_keeps_a_narrow_relation_between_states():
    sample = begun(HARD / "habit-lagged.yaml")[0].sample
    points = chosen_points(sample, 1000, np.random.default_rng(0))
    z = sample.whitener @ (sample.transformed(points.states) - sample.centre[:, None])
    assert np.linalg.eigvalsh(np.cov(z, aweights=points.weights)).max() < 2


def test_a_long_tail_is_stretched_and_simulated_for_longer():
    fit = settle(*begun(SKEWED, degree=1))
    sample, x = fit.sample, fit.sample.states[1]
    assert np.flatnonzero(sample.long_tails).tolist() == [1]
    assert sample.stretched().states[1].max() > 1.5 * x.max()
    assert fit.simulator.longer().periods == LONG
    usual = begun(BROCK_MIRMAN)[0]
    assert usual.sample.stretched() is usual.sample


def test_a_simulation_that_runs_off_starts_again_and_is_counted():
    fit = begun(SKEWED.replace("log(p) = z + 0.001*x", "p = 1 + z + 0.01*x"))[0]
    B = fit.policy.B.copy()
    B[:, 2] += 3  # which makes x explosive
    sample = fit.simulator.sample(replace(fit.policy, B=B), fit.sample)
    assert sample.escapes > 0 and np.isfinite(sample.states).all() and not fit.sample.escapes


def test_the_noise_leaves_points_at_every_distance_from_a_limit():
    sample = settle(*begun(HARD / "aiyagari.yaml", degree=1)).sample
    assets = chosen_points(sample, 1000, np.random.default_rng(0)).states[0]
    assert assets.min() >= sample.states[0].min() and sample.states[0].std() > 2
    assert np.histogram(assets, [0.01, 0.03, 0.1, 0.3])[0].min() >= 3


def test_a_sample_leaves_out_an_absurd_state():
    sample = begun(BROCK_MIRMAN)[0].sample
    assert sample.without_strays() is sample
    states = sample.states.copy()
    states[1, -1] = 5  # under stress
    kept = replace(sample, states=states).without_strays()
    assert np.flatnonzero(kept.masses == 0).tolist() == [states.shape[1] - 1] and kept.states[1].max() < 1


def test_a_distant_ergodic_set_is_approached_before_any_degree_is_solved():
    fit = begun(HARD / "saver.yaml")[0]
    assert fit.simulator.problem.steady.states[0] == pytest.approx(0, abs=1e-9)
    assert fit.sample.usual_states[0].mean() > 1


def test_forward_regression_finds_the_true_terms_before_one_that_suits_a_single_point():
    random = np.random.default_rng(0)
    Z = np.c_[random.standard_normal((400, 30)), np.eye(400)[:, 7]]
    targets = Z[:, [3]] - 0.5 * Z[:, [11]] + 15 * Z[:, [30]]
    selection = ForwardRegression(Z, np.zeros(31), targets, markov_count=1)
    selection.extend(31, 10, 0, 0)
    assert selection.chosen[:2] == [3, 11]


def test_terms_are_learned_where_a_polynomial_falls_short_and_not_where_it_is_exact():
    fit, plan, tracker = begun(BENT, degree=3)
    plain = settle(fit, replace(plan, most_learned=0), tracker)
    learned = settle(fit, plan, tracker)
    assert learned.has_learned and learned.error < plain.error / 5
    assert not settle(*begun(BROCK_MIRMAN, degree=3)).has_learned


def test_a_penalty_falls_on_learned_ridges_alone():
    fit, plan, tracker = begun(BENT, degree=3)
    space = projection_of(settle(fit, replace(plan, most_learned=0), tracker), plan).space
    polynomial, ridges = len(space.features.terms), sum(one.size for one in space.features.ridges)
    penalties = (space.priors[0] ** 2).sum(axis=0)
    assert ridges and not penalties[:polynomial].any() and penalties[polynomial:][:ridges].all()


@pytest.mark.parametrize("name", ["habit-lagged", "risky-bond"])
@pytest.mark.parametrize("kind", ["whole", "products", "rough"])
def test_each_jacobian_foretells_the_misfit_after_a_short_step(name, kind):
    fit, plan, tracker = begun(HARD / f"{name}.yaml")
    projection = projection_of(
        settle(fit, replace(plan, refinements=0), tracker), replace(plan, most_learned=0)
    )
    here, nodes = (
        projection.at(np.zeros((projection.regression.rank, len(fit.policy.signs)))),
        projection.residuals.rules.full,
    )
    if kind == "whole":
        jacobian = WholeJacobian(projection, here, nodes)
    else:
        jacobian = KrylovJacobian(projection, here, nodes if kind == "products" else None, tracker)
    step, promised = jacobian.step(here, 1e-7)
    if kind == "whole":  # it leaves the other controls to their regression
        assert len(projection.ahead) == len(fit.policy.signs)
    before, after = np.linalg.norm(here.misfit), np.linalg.norm(projection.at(step).misfit)
    assert np.linalg.norm(step) <= 1e-7
    assert before - after == pytest.approx(before - promised, rel=0.2 if kind == "rough" else 0.02, abs=0)


def test_a_policy_goes_on_straight_beyond_a_long_tail():
    fit = settle(*begun(HARD / "aiyagari.yaml"))
    chain, richest = fit.simulator.model.chain, fit.design.points.states[0].max()
    for income in chain.values[0]:
        c = fit.policy.controls(np.array([richest * np.array([0.7, 1, 1.1]), [income] * 3]))[0]
        assert (c[2] - c[1]) / 0.1 == pytest.approx((c[1] - c[0]) / 0.3, rel=0.3)


def test_leverage_sends_points_to_where_the_terms_rested_on_few():
    sample = begun(BROCK_MIRMAN)[0].sample
    is_rare = np.abs(sample.states[1] - 0.05) < 0.003
    plain, led = (
        chosen_points(sample, 1000, np.random.default_rng(0), one) for one in (None, 1 + 1e3 * is_rare)
    )
    near = [np.abs(points.states[1] - 0.05) < 0.02 for points in (plain, led)]
    assert near[1].sum() > 2 * near[0].sum()
    assert led.weights @ near[1] == pytest.approx(plain.weights @ near[0], rel=0.2)


def test_newton_finds_the_closed_form_and_inertia_moves_part_of_the_way():
    fit, plan, tracker = begun(BROCK_MIRMAN)
    poor = replace(fit, policy=replace(fit.policy, B=fit.policy.B * 1.05))
    projection = projection_of(poor, replace(plan, most_learned=0))
    states = projection.residuals.points.states

    def error(policy):
        return np.abs(policy.controls(states)[0] / brock_mirman(*states)["c"] - 1).max()

    newton = Newton(projection, 0.01, False, tracker)
    root, damped = newton.root(), newton.damped_step(len(TIME_STEPS) - 1)
    assert root.damping == 0 and error(root.policy) < 1e-9
    assert damped.damping and error(poor.policy) / 3 < error(damped.policy) < error(poor.policy)


@pytest.mark.parametrize(("left", "is_rejected"), [(0.9, False), (0.1, True), (-0.5, True)])
def test_a_move_that_takes_consumption_near_zero_is_rash(left, is_rejected):
    fit, plan, _ = begun(HARD / "saver.yaml", degree=1)
    projection = projection_of(fit, replace(plan, most_learned=0))
    residuals = projection.residuals
    change = residuals.index * [left - 1, 0] / residuals.units.unit
    assert projection.at(projection.regression.projected(change)).is_rejected == is_rejected


def test_points_with_outlying_errors_count_for_less():
    fit, plan, _ = begun(HARD / "habit-lagged.yaml")
    residuals = projection_of(fit, plan).residuals
    shares, sizes = residuals.weights / residuals.points.weights, np.linalg.norm(residuals.u, axis=1)
    assert shares[np.argmax(sizes)] < 0.5 and np.median(shares) == 1


def test_doubling_solves_the_sylvester_equation_roughly():
    random = np.random.default_rng(0)
    M, G = (
        A * 0.97 / np.abs(np.linalg.eigvals(A)).max()
        for A in (random.random((30, 30)), -random.random((4, 4)))
    )
    F = random.standard_normal((30, 4))
    for damping in (0, 0.1):
        E = Doubling(M, G).solve(F, damping)
        assert np.linalg.norm((1 + damping) * E + M @ E @ G.T - F) < 0.02 * np.linalg.norm(F)


def test_doubling_survives_a_matrix_that_is_not_finite():
    assert Doubling(np.full((3, 3), np.inf), np.eye(2)).solve(np.ones((3, 2)), 0).tolist() == [[1, 1]] * 3


def test_a_policy_that_is_split_for_its_nodes_has_the_same_expectations():
    fit = settle(*begun(HARD / "medium-new-keynesian.yaml", degree=3))
    model, policy, path = fit.simulator.model, fit.policy, fit.sample.path.at(np.arange(40))
    assert policy.features.moved and len(policy.features.terms) < 816  # a cubic with some terms left out
    whole = replace(policy, features=replace(policy.features, moved=()))
    path = Path(path.states, policy.controls(path.states))
    split, unsplit = (
        evaluate(model, model.sides, one, path, fit.design.rules.full) for one in (policy, whole)
    )
    assert split == pytest.approx(unsplit, rel=1e-10)


@pytest.mark.parametrize("limit", [0.3, 0.7, 1])
def test_the_shocks_grow_in_steps_as_far_as_they_can(limit, monkeypatch):
    fit, plan, tracker = begun(BROCK_MIRMAN)

    def with_a_limit(start, plan, tracker):
        if start.simulator.share > limit:
            raise SolveError("too large")
        return settle(start, plan, tracker)

    monkeypatch.setattr(continuation, "settle", with_a_limit)
    growing = continuation.Continuation(fit.simulator)
    try:
        assert growing.solve(plan, tracker, SolveError("at first")).sample.share == limit == 1
    except SolveError:
        assert 0.85 * limit < growing.reached <= limit < 1


def test_a_degree_that_fails_keeps_a_good_lower_one_and_withdraws_a_poor_one():
    problem = begun(BROCK_MIRMAN)[0].simulator.problem
    first, good = gssa_cli.solve({"model": "growth", "degree": 2, "test": {"T": 200}})._work._outcomes
    failure = replace(good, degree=3, status="stalled", approximation=None)
    kept = reconciled([first, good, failure], problem.settings, is_finished=True)[-1]
    assert (kept.status, kept.degree, kept.approximation.errors) == ("solved", 3, good.approximation.errors)
    poor = replace(
        good, approximation=replace(good.approximation, errors=replace(good.approximation.errors, max=-1))
    )
    assert [row.status for row in reconciled([poor, failure], problem.settings, is_finished=True)] == [
        "stalled"
    ] * 2


def test_one_program_serves_other_parameters_and_whole_exponents():
    cell = cell_of(
        BROCK_MIRMAN.replace("unit/c =", "unit*c^-gamma =")
        .replace("/c(+1)", "*c(+1)^-gamma")
        .replace("unit: 1", "unit: 1, gamma: 1"),
        degree=3,
    )
    model = build_model(cell.source)
    start = (
        gssa_cli.solve({"model": "model.yaml", "degree": 3, "test": {"T": 200}})
        ._work.solutions[3]
        .approximation
    )
    for values in ({"alpha": 0.37}, {"alpha": 0.35, "gamma": 1.02}, {"gamma": 2}):
        policy, _ = solve_last(with_parameters(model, values), cell.settings, start)
        path = gssa_cli.solve(
            {"model": "model.yaml", "parameters": values, "test": {"T": 200}}
        ).solution.simulate(50)
        assert policy.controls(np.array([path["k"], path["z"]]))[0] == pytest.approx(path["c"], rel=1e-5)
