"""The derivatives of the policy x = p(s, σ) at the steady state, up to the third.

Next period's shocks are their means plus σ times their surprises: σ = 0 has no risk, and σ = 1 is the model.
Under the true policy the residuals are zero at every s and σ, and so are their derivatives R. Each is linear
in the same derivative X of the policy. With X left at zero they come to R₀, so X solves

    A X + C X (H ⊗ ... ⊗ H) = -R₀,

with an H for each state in the derivative. A and C are the residuals' slopes in today's controls and in
tomorrow's, and H is the slope of tomorrow's states in today's.
"""

from itertools import combinations_with_replacement, permutations
from math import comb

import numpy as np

from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.jets import Jet, JetSpace, added, jets_of, splits
from gssa_cli.model.perturbation.linear import LinearSolution
from gssa_cli.numerics import Array, linalg
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError, SolveError
from gssa_cli.support.records import record

HIGHEST_ORDER = 3
MOST_DOUBLINGS = 40  # enough for a root that is 1e-10 short of 1
FADED = 1e-25  # well below rounding, so that the variables' units do not matter


def ascending(variables: int, order: int) -> Array:
    """Gives the names of all derivatives of an order, as (count × order)."""
    names = list(combinations_with_replacement(range(variables), order))
    return np.array(names, dtype=np.int64).reshape(len(names), order)


def highest_order(model: Model) -> int:
    """Gives the highest order that a model of this size allows."""
    states = int((~model.passive).sum())
    orders = range(1, HIGHEST_ORDER + 1)
    return max(order for order in orders if comb(states + order, order) <= limits.QUADRATIC_TERMS)


def check_order(model: Model, order: int) -> None:
    if order > HIGHEST_ORDER:
        raise InputError(f"A perturbation has order 1, 2 or 3, not {order}.")
    if order > highest_order(model):
        raise InputError(
            f"Order {order} in {(~model.passive).sum()} states has more than the limit of "
            f"{limits.QUADRATIC_TERMS:,} coefficients. The highest for this model is {highest_order(model)}."
        )


def policy_derivatives(
    model: Model, linear: LinearSolution, order: int, known: list[Array] | None = None
) -> list[Array]:
    """Gives for each order from 0 a symmetric array (controls × variables × ... × variables).

    The variables are the states that are not passive, and then σ. `known` has the lower orders, if any.
    """
    if linear.P is None:
        raise linear.failure or SolveError("The model has no linear solution")
    d, P, active = linear.linearization, linear.P[:, ~model.passive], ~model.passive
    A = d.r_x + d.r_next @ P @ d.g_x[active]
    H = d.g_s[np.ix_(active, active)] + d.g_x[active] @ P
    first = [linear.steady.controls, np.pad(P, [(0, 0), (0, 1)])]
    expansion = _Expansion(model, linear, A, H, list(known or first))
    with np.errstate(all="ignore"):
        while len(expansion.derivatives) <= order:
            expansion.add_order()
    return expansion.derivatives


@record
class _Expansion:
    """Its jets' variables are the states, σ, and σ times each of the independent surprises u."""

    model: Model
    linear: LinearSolution
    A: Array
    H: Array
    derivatives: list[Array]

    @property
    def sigma(self) -> int:
        """The number of σ among the variables."""
        return len(self.H)

    def add_order(self) -> None:
        order = len(self.derivatives)
        tensor = np.zeros((self.model.controls.size, *[self.sigma + 1] * order))
        self.derivatives.append(tensor)
        # Those in σ once are zero, as the surprises' means are, and so is that in σ thrice without skewness.
        highest = order if surprises(self.model)[1].any() else 2
        for in_sigma in (0, *range(2, highest + 1)):  # each needs those before it
            X = self._solved(self._residuals(order - in_sigma, in_sigma))
            for place in set(permutations([False] * (order - in_sigma) + [True] * in_sigma)):
                tensor[:, *(self.sigma if is_sigma else slice(self.sigma) for is_sigma in place)] = X

    def _residuals(self, in_states: int, in_sigma: int) -> Array:
        """Gives R₀ as (equations × states × ... × states), for these numbers of derivatives."""
        model, states = self.model, ascending(self.sigma, in_states)
        R = np.zeros((model.controls.size, *[self.sigma] * in_states))
        if not R.size:
            return R
        loadings, skewness = surprises(model)
        variables = self.sigma + 1 + len(skewness)
        risks = range(self.sigma, variables) if in_sigma else [self.sigma]
        wanted = [np.hstack([states, np.full((len(states), in_sigma), risk)]) for risk in risks]
        space = JetSpace(variables, np.vstack(wanted))

        def expect(jet: Jet) -> Jet:
            return expected(space, jet, self.sigma, skewness) if in_sigma else jet

        inputs = self._inputs(space, loadings)
        found = jets_of(model.residuals, space, inputs, expect)[-1][:, space.position(wanted[0])]
        if not np.isfinite(found).all():
            name = model.equation_names[int(np.argmin(np.isfinite(found).all(axis=1)))]
            problem = f"At the steady state, {name} has no derivative of order {space.order}"
            raise SolveError(problem, "singular")
        for shuffled in permutations(states.T):
            R[:, *shuffled] = found if in_states else found[:, 0]
        return R

    def _inputs(self, space: JetSpace, loadings: Array) -> dict[str, Jet]:
        """Gives today's states, controls and shocks, and tomorrow's controls, under the policy so far."""
        model, steady, active = self.model, self.linear.steady, ~self.model.passive
        own = np.eye(self.sigma + 1, space.variables)
        in_states = np.zeros((model.states.size, space.variables))
        in_states[active] = own[:-1]
        in_shocks = np.pad(loadings, [(0, 0), (self.sigma + 1, 0)])
        if model.chain:
            in_shocks[len(model.shocks) :] += model.chain.autoregression[0] @ in_states[model.chain.rows]
        today = space.linear(np.zeros(len(own)), own)
        inputs = {
            "state": space.linear(steady.states, in_states),
            "shock": space.linear(model.shock_mean, in_shocks),
        }
        inputs["control"] = composed(self.derivatives, today, space)
        laws = jets_of(model.transitions, space, inputs, lambda jet: jet)
        sigma = [part[-1:] for part in added(today, [np.zeros((1, len(names))) for names in space.names])]
        tomorrow = [np.vstack([law[active], last]) for law, last in zip(laws, sigma, strict=True)]
        return inputs | {"next": composed(self.derivatives, tomorrow, space)}

    def _solved(self, R: Array) -> Array:
        """Solves X = D + F X (H ⊗ ... ⊗ H). This unrolls to a sum, whose terms each turn doubles."""
        C = self.linear.linearization.r_next
        ahead = np.flatnonzero(C.any(axis=0))
        solved = np.linalg.solve(self.A, -np.hstack([C[:, ahead], R.reshape(len(R), -1)]))
        F, D = solved[:, : len(ahead)], solved[:, len(ahead) :].reshape(R.shape)
        X, F_power, H_power = D[ahead], F[ahead], self.H
        for _ in range(MOST_DOUBLINGS):
            if np.abs(F_power).max(initial=0) * np.abs(H_power).max(initial=0) ** (R.ndim - 1) < FADED:
                break
            X = X + np.tensordot(F_power, _substituted(X, H_power), 1)
            F_power, H_power = F_power @ F_power, H_power @ H_power
        return D + np.tensordot(F, _substituted(X, self.H), 1)


def _substituted(tensor: Array, slope: Array) -> Array:
    """Gives the tensor with `slope` applied along each axis but the first."""
    for _ in range(tensor.ndim - 1):
        tensor = np.tensordot(tensor, slope, (1, 0))
    return tensor


def composed(derivatives: list[Array], z: Jet, space: JetSpace) -> Jet:
    """Gives p(z) by Faà di Bruno's formula, from p's derivatives at z's value."""
    result = [derivatives[0][:, None]]
    for order in range(1, space.order + 1):
        total = np.zeros((len(derivatives[0]), len(space.names[order])))
        if order < len(z):
            total += derivatives[1] @ z[order]
        if order == 3 and len(z) > 2:
            pairs = np.tensordot(derivatives[2], z[1], (1, 0)).transpose(0, 2, 1) @ z[2]
            for one, other in splits(3, 1):
                total += pairs[:, space.part(3, one), space.part(3, other)]
        if 1 < order < len(derivatives) and derivatives[order].any():
            tensor = _substituted(derivatives[order], z[1])
            each = tuple(space.part(order, (place,)) for place in range(order))
            total += tensor.reshape(len(tensor), -1)[:, np.ravel_multi_index(each, tensor.shape[1:])]
        result.append(total)
    return result


def surprises(model: Model) -> tuple[Array, Array]:
    """Gives the effect on the graph's shocks of independent standardized surprises, and their skewness."""
    loadings, skewness = model.shocks.square_root, np.zeros(len(model.shocks))
    for shock in model.shocks.discrete:
        if (spread := loadings[shock.row, shock.row]) > 0:
            skewness[shock.row] = ((shock.values - shock.mean) / spread) ** 3 @ shock.probabilities
    if model.chain:
        innovation = model.chain.autoregression[1]
        loadings = linalg.block_diag(loadings, innovation)
        skewness = np.pad(skewness, (0, innovation.shape[1]))
    matters = loadings.any(axis=0)
    return loadings[:, matters], skewness[matters]


def expected(space: JetSpace, jet: Jet, sigma: int, skewness: Array) -> Jet:
    """Takes the mean over the surprises: that of (σu)² is σ², and that of (σu)³ is σ³ times u's skewness."""
    result = []
    for names, part in zip(space.names, jet, strict=False):
        is_surprise = names > sigma
        power, mean = is_surprise.sum(axis=1), np.where(is_surprise.any(axis=1), 0, part)
        if (counted := np.flatnonzero(power > 1)).size:
            moments = np.where(power[counted] == 2, 1, skewness[names[counted, -1] - sigma - 1])
            places = space.position(np.minimum(names[counted], sigma))
            np.add.at(mean.T, places, (part[:, counted] * moments).T)
        result.append(mean)
    return result
