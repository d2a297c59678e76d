"""Stage 2 of the algorithm: the equations' errors on a fresh sample, and what else speaks for a solution."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gssa_cli.accuracy.policy_error import root_and_policy_error
from gssa_cli.accuracy.ranges import ignored_limits, undefined_reports
from gssa_cli.accuracy.stability import Response
from gssa_cli.expressions.graph import needed_for
from gssa_cli.model.caveats import Caveat
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import linearize
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.numerics.integration import Rule
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.aimed import Aim, nodes_across, unforeseen_switches
from gssa_cli.simulation.diagnosis import check_equations, check_path
from gssa_cli.simulation.expectations import evaluate
from gssa_cli.simulation.kinks import Binding, bindings, kink_sides, kinks_of
from gssa_cli.simulation.nodes import Nodes, fixed_nodes, modest_nodes, nodes_for
from gssa_cli.simulation.paths import Fence, Path, Simulation, Stream, random_stream, seeded_shock_path
from gssa_cli.simulation.sample import Sample, is_deterministic
from gssa_cli.simulation.shocks import ShockPath
from gssa_cli.simulation.units import ErrorScale, error_scale, multiplier_rows, natural_units
from gssa_cli.support.errors import SolveError
from gssa_cli.support.records import record

LARGE_ERROR = -1  # log10 of an error that makes a result wrong
RESOLUTION = 1e-17  # an error of exactly zero has no logarithm
EXPLOSION = 100  # times the range of the solving sample
REGION_SHARE = 4  # there is a point in the region for every so many periods
COARSEST_AIM = 23  # nodes of an aimed rule, which triple until that changes the mean error by under a tenth
FINEST_AIM = 2000  # nodes, beyond which the test would take longer than the solve
TRIAL_POINTS = 320  # enough to compare two rules, or two directions


@dataclass(frozen=True)
class Errors:
    """log10 of the mean and the largest absolute error, over all equations and for each.

    `policy` is log10 of the estimated mean relative error of the worst control. `withheld` names the controls
    that feed nothing back and could not be solved; the errors leave them out.
    """

    mean: float
    max: float
    by_equation: dict[str, dict[str, float]]
    policy: float | None = None
    withheld: tuple[str, ...] = ()


@record
class Evidence:
    errors: Errors
    root: float | None
    bindings: list[Binding]
    rule: str
    caveats: tuple[Caveat, ...] = ()  # about the reports
    wrong_share: float = 0.0  # of the test's points, at which some equation has a large error


@record
class LenientVerdict:
    errors: Errors
    undefined: float  # the share of the periods in which the policy is outside the model's domain
    path: Path

    @property
    def rank(self) -> tuple[bool, float]:
        return self.undefined > 0, self.errors.mean


def _logarithm(error: float) -> float:
    return float(np.log10(max(error, RESOLUTION)))


def _summary(errors: Array) -> dict[str, float]:
    return {"mean": _logarithm(errors.mean()), "max": _logarithm(errors.max())}


@record
class AccuracyTest:
    model: Model
    steady: SteadyState
    sample: Sample
    seed: int
    is_lenient: bool = False  # an equation that is not a number counts as wrong by 100%

    @cached_property
    def _shock_path(self) -> ShockPath:
        periods = self.sample.burn_in + self.sample.T
        return seeded_shock_path(self.model, self.seed, Stream.TEST, periods, self.sample.innovations)

    @property
    def realized(self) -> Array:
        return self._shock_path.shocks[:, :, 0]

    @cached_property
    def nodes(self) -> Nodes:
        ahead = self.realized[:, self.sample.burn_in :]
        return nodes_for(self.sample.rule, self.model.shocks, ahead, self.seed, Stream.TEST_NODES)

    @cached_property
    def _across_jumps(self) -> tuple[Nodes, str] | None:
        return nodes_across(self.model, self.steady, unforeseen_switches(self.model))

    @cached_property
    def _scale(self) -> ErrorScale:
        return error_scale(self.model, self.steady)

    @cached_property
    def _simulation(self) -> Simulation:
        return Simulation(self.model, self.steady.states, self._shock_path)

    def path(self, policy: Policy) -> Path:
        if is_deterministic(self.model):
            states = self._in_region(np.repeat(self.steady.states[:, None], self.sample.T, axis=1))
            return Path(states, policy.controls(states))
        path = self._simulation.under(policy)
        check_path(self.model, self.steady, path)
        return path.from_period(self.sample.burn_in)

    def errors_along(self, policy: Policy, path: Path) -> Array:
        """Gives the equations' relative errors along a path, as (equations × periods)."""
        return self._errors_and_residuals(policy, path, self._fair_nodes(policy, path)[0])[0]

    def errors_at(self, policy: Policy, states: Array, withheld: Sequence[str] = ()) -> Array:
        """Gives the largest error at each of the states. One that is not a number counts as 100%.

        Equations that use a `withheld` control do not count.
        """
        model, path = self.model, Path(states, policy.controls(states))
        nodes = modest_nodes(model, 125) if self.sample.rule.is_random else self.nodes
        nodes = self._across_jumps[0] if self._across_jumps else nodes
        errors = replace(self, is_lenient=True)._errors_and_residuals(policy, path, nodes)[0]
        unsolved = {model.nodes[name] for name in withheld}
        counts = [np.array(unsolved.isdisjoint(needed_for([residual]))) for residual in model.residuals]
        return (errors * model.equation_layout.stack(counts)[:, None]).max(axis=0)

    def run(self, policy: Policy, region: Array) -> Errors:
        return self.examine(policy, region).errors

    def examine(self, policy: Policy, region: Array) -> Evidence:
        """Tests a policy. `region` holds the lowest and highest value of each state in the solving sample."""
        model, path = self.model, self.path(policy)
        self._check_range(path, region)
        nodes, rule = self._fair_nodes(policy, path)
        errors, residuals = self._errors_and_residuals(policy, path, nodes)
        self._check_typical(errors)
        response = Response(model, self.steady, policy, path)
        root, in_policy = root_and_policy_error(
            response, residuals, nodes, random_stream(self.seed, Stream.TEST, 2)
        )
        if (points := self._other_points(path)) is not None:
            others = self._errors_and_residuals(policy, Path(points, policy.controls(points)), nodes)[0]
            if self.sample.points is None:
                # Away from the path there are no realized errors to add up, so those on it are scaled.
                in_policy *= max(1, others.mean() / max(errors.mean(), RESOLUTION))
                others = np.hstack([errors, others])
            errors = others
        summary = replace(
            self._summarized(errors), policy=_logarithm(in_policy) if np.isfinite(in_policy) else None
        )
        drifting = linearize(model, self.steady).drifting
        caveats = undefined_reports(model, policy, path, modest_nodes(model, 3), drifting)
        caveats += ignored_limits(response)
        wrong_share = float((errors.max(axis=0) > 10.0**LARGE_ERROR).mean())
        return Evidence(
            summary, root, bindings(model, policy, path, nodes), rule, tuple(caveats), wrong_share
        )

    def leniently(self, policy: Policy, every: int = 1) -> LenientVerdict:
        """Measures a policy that may fail the test. A path that runs off starts again from the steady state.

        The errors are taken in one of `every` so many periods.
        """
        start, room = self.steady.states, EXPLOSION * natural_units(self.model, self.steady).states
        if is_deterministic(self.model):
            path, restarts = self.path(policy), np.zeros(0)
        else:
            path, restarts = self._simulation.fenced(policy, Fence(start, start - room, start + room))
        path = path.from_period(path.states.shape[1] - self.sample.T)
        some = path.at(np.arange(0, self.sample.T, every))
        errors = self._errors_and_residuals(policy, some, self._fair_nodes(policy, some)[0])[0]
        undefined = max(float((errors == 1).any(axis=0).mean()), len(restarts) / self.sample.T)
        errors = np.minimum(errors, 1) if undefined else errors
        return LenientVerdict(self._summarized(errors), undefined, path)

    def _summarized(self, errors: Array) -> Errors:
        by_equation = {name: _summary(errors[rows]) for name, rows in self.model.equation_layout.rows.items()}
        return Errors(_logarithm(errors.mean()), _logarithm(errors.max()), by_equation)

    def _errors_and_residuals(self, policy: Policy, path: Path, nodes: Nodes) -> tuple[Array, Array]:
        model, layout = self.model, self.model.equation_layout
        conditions = multiplier_rows(model)
        targets = [one.left for one in model.equations] + [one.right for one in model.equations]
        targets += [side for one in conditions for side in (one.multiplier, one.slack)]
        values = evaluate(model, targets + model.residuals, policy, path, nodes)
        *sides, residuals = np.split(values, np.cumsum([node.length or 1 for node in targets]))
        count = len(model.equations)
        left, right = (
            layout.stack(half, values.shape[1]) for half in (sides[:count], sides[count : 2 * count])
        )
        multipliers, slacks = sides[2 * count :: 2], sides[2 * count + 1 :: 2]
        for (condition, own), multiplier, slack in zip(conditions.items(), multipliers, slacks, strict=True):
            # Beside the terms of its constraint, a wrong multiplier could look as small as one liked.
            rows = list(layout.rows.values())[condition.position]
            sizes = np.where(self._scale.term_sizes > 0, self._scale.term_sizes, 1)[rows]
            factors = sizes / natural_units(model, self.steady).controls[own]
            right[rows] = np.minimum(multiplier * factors[:, None], slack)
        if self.is_lenient:
            errors = np.abs(
                (right - left)
                / self._scale.of(np.where(np.isfinite(left), left, np.nanmedian(left, axis=1, keepdims=True)))
            )
            return np.where(np.isfinite(errors), errors, 1), residuals
        check_equations(model, self.steady, policy, path, nodes, right - left, self.sample.burn_in)
        return np.abs((right - left) / self._scale.of(left)), residuals

    def _fair_nodes(self, policy: Policy, path: Path) -> tuple[Nodes, str]:
        """At a kink, the error of an ordinary rule would be taken for the policy's."""
        aim = None
        if self._across_jumps and not self.sample.is_rule_fixed:
            return self._across_jumps
        if kinks_of(self.model) and not self.sample.is_rule_fixed:
            above, below = kink_sides(self.model, policy, path, self.nodes)
            aim = Aim.at(self.model.shocks, above - below, self.realized[:, self.sample.burn_in :])
        trial = path.at(np.arange(0, path.states.shape[1], max(path.states.shape[1] // TRIAL_POINTS, 1)))
        if aim is None:
            return self._cheapest_nodes(policy, trial), str(self.sample.rule)

        def mean_error(J: int) -> float:
            return self._errors_and_residuals(policy, trial, aim.nodes(J))[0].mean()

        J, error = COARSEST_AIM, mean_error(COARSEST_AIM)
        while J < FINEST_AIM // 3 and abs((finer := mean_error(3 * J)) - error) > finer / 10:
            J, error = 3 * J, finer
        return aim.nodes(J), f"A({J})"

    def _cheapest_nodes(self, policy: Policy, trial: Path) -> Nodes:
        """Gives the nodes of M1 if they are far fewer than the rule's, and give its errors to within 2%."""
        few = fixed_nodes(self.model.shocks, Rule("M1"))
        if self.sample.is_rule_fixed or self.nodes.count < max(4 * few.count, 50):
            return self.nodes
        with suppress(SolveError):
            fine, coarse = (self._errors_and_residuals(policy, trial, one)[0] for one in (self.nodes, few))
            if np.abs(fine - coarse).mean() < 0.02 * fine.mean():
                return few
        return self.nodes

    def _other_points(self, path: Path) -> Array | None:
        """Gives the points that the user gave, or some that cover the model's `region`, with its ends."""
        has_others = np.isfinite(self.model.region).any() and not is_deterministic(self.model)
        if self.sample.points is not None or not has_others:
            return self.sample.points
        return self._in_region(path.states[:, ::REGION_SHARE].copy())

    def _in_region(self, points: Array) -> Array:
        random = random_stream(self.seed, Stream.TEST, 1)
        for row in np.flatnonzero(np.isfinite(self.model.region[0])):
            low, high = self.model.region[:, row]
            points[row] = random.permutation(np.linspace(low, high, points.shape[1]))
        return points

    def _check_range(self, path: Path, region: Array) -> None:
        start, states = self.steady.states, path.states
        reach = np.maximum(states.max(axis=1) - start, start - states.min(axis=1))
        allowed = EXPLOSION * (np.abs(region - start).max(axis=0) + 1e-3 * np.abs(start) + 1e-6)
        for row in np.flatnonzero((reach > allowed) & ~self.model.passive):
            period = int(np.argmax(np.abs(states[row] - start[row]) > allowed[row]))
            raise SolveError(
                f"{self.model.states.labels[row]} explodes, reaching {states[row, period]:.4g} "
                f"in period {period + self.sample.burn_in}"
            )

    def _check_typical(self, errors: Array) -> None:
        if errors.max() > 1:
            typical = np.where(self._scale.is_relative, np.median(errors, axis=1), 0)
            if typical.max() > 1:
                name = self.model.equation_layout.labels[int(np.argmax(typical))]
                raise SolveError(f"{name} is wrong by more than 100% in most periods")
            means = np.where(self._scale.is_relative, errors.mean(axis=1), 0)
            if means.mean() > 1:
                name = self.model.equation_layout.labels[int(np.argmax(means))]
                raise SolveError(f"{name} is so wrong in some periods that the mean error is above 100%")
