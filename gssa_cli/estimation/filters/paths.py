"""Particles that are whole histories, drawn around the likeliest one by implicit sampling.

Let z hold every standard normal behind the data: the start, the shocks and the measurement errors. The model
maps them to the series, Y(z), and J is its Jacobian along the likeliest history. A particle draws the part of
z that J does not see, and solves Y(z) = data for the rest, r. Its weight is

    N(r; 0, I) × √det(J J') / |det(Y'(z) J')|,

whose mean is the likelihood. No particle is ever dropped, so data without measurement errors are no obstacle.
In a linear model the weights are equal, and this is the simulation smoother of Durbin and Koopman (2002).

Arrays have the periods first and the particles last. The first period draws the start, and those that follow
until the data begin turn a normal start into the solution's ergodic distribution.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from gssa_cli.estimation.filters import Histories, Observations, Particles, kalman
from gssa_cli.estimation.filters.kalman import Smoother, _accumulate
from gssa_cli.estimation.filters.linear import LinearMotion, diffuse_units
from gssa_cli.estimation.filters.motion import STEP, Motion, has_fold, jacobians
from gssa_cli.estimation.filters.risks import antithetic, resample
from gssa_cli.numerics import Array
from gssa_cli.support.errors import SolveError

MEMORIES = 2  # periods before the data, in units of 1/(1 - the slowest root)
FEWEST_EARLIER = 8  # such periods, in which states that determine each other fall into line
MOST_EARLIER = 1000
FAR_START = 0.5  # standard deviations. A likeliest start beyond it shows that the normal is not the true one
GROWTH = 0.05  # a level that drifts by a factor this near to 1 counts as a unit root
DIFFUSE = 1e3  # the standard deviation of a diffuse level, in those of the series that show it
FEWEST_AT_ONCE = 16  # particles, because a batch's loops over time cost as much as those of one
FIRST_PATHS = 8  # particles, from which their spread is judged
FAR_LEVEL = 30  # of those, beyond which the level moves before any shock does
MOST_STEPS = 40  # of Gauss-Newton to the likeliest history, and of each particle to the data
NEAR_MODE = 0.1  # a Gauss-Newton step in z, after which the Jacobian is not taken again
MET = 3e-3  # a particle's step in z, after which it meets the data
MOST_NUMBERS = 2**20  # in one array of a batch of particles
PROBES = 128  # pairs of short paths along which the Jacobians are compared
PROBED_PERIODS = 3
CHORD_STEPS = 8  # of all particles with the likeliest history's Jacobian, before each takes its own
TILT_PERIODS = 16  # over which the determinant's slope is measured, after half as many to settle
TILT_STEP = 0.01  # standard deviations


class Paths:
    """The histories of a model without regimes, given its data."""

    def __init__(self, motion: Motion | LinearMotion, observations: Observations) -> None:
        self._motion, self._observations, self._series = motion, observations, len(observations.names)
        self._is_linear, m, size = isinstance(motion, LinearMotion), self._series, len(motion.rest)
        rows, slopes = self._jacobians(np.zeros((1, motion.risks.draws, 1)), motion.rest[None, :, None])
        value = rows[:, 0] - np.concatenate([np.zeros(m), motion.rest])
        F, G, own = slopes[0, :, :size], slopes[0, :, size:], np.flatnonzero(motion.drifting)
        own = own[np.abs(F[m + own, own] - 1) < GROWTH]
        F[m + own, own] = 1
        roots = np.abs(np.linalg.eigvals(F[m:]))
        is_stable = roots < 1 - kalman.UNIT_ROOT
        space = kalman.StateSpace(value[:m], value, F, G, int((~is_stable).sum()), F)
        mean, covariance, self._directions = space.start()
        self._mean, self._root = motion.rest + mean, kalman.root_of(covariance)
        self._variances = space.variances(covariance)[:m] + observations.errors**2
        self._memory = 1 / (1 - roots[is_stable].max(initial=0))
        earlier = int(np.clip(MEMORIES * self._memory, FEWEST_EARLIER, MOST_EARLIER))
        self._first = 1 if self._is_linear else 1 + earlier
        self._data = np.vstack([np.full((self._first, m), np.nan), observations.detrended.T + motion.offset])
        self._width = max(size + self._directions.shape[1], G.shape[1] + m * observations.errors.any())
        self._wide, self._correction = self._directions[:, :0], 0.0
        self._steepest: Array | None = None  # of the directions that the data leave open, for the weights

    @property
    def is_diffuse(self) -> bool:
        return bool(self._wide.size)

    def has_fold(self, random: np.random.Generator) -> bool:
        """Says whether the data may have several separate explanations, of which the particles see one."""
        motion, risks, m = self._motion, self._motion.risks, self._series
        starts = self._mean[:, None] + self._root @ random.standard_normal((len(self._mean), PROBES))

        def last_series(_: Array, draws: Array) -> Array:
            rows = np.tile(starts, 2 * len(draws) + 2)
            for period in np.split(draws, PROBED_PERIODS):
                rows = motion.step(rows[-len(starts) :], risks.root @ period + risks.jumps)
            return rows[:m]

        draws = 1.5 * random.standard_normal((PROBED_PERIODS * risks.draws, 2 * PROBES))
        first, second = np.split(
            jacobians(last_series, draws[:0], draws, np.empty(0), np.eye(len(draws)))[1], 2
        )
        errors, last = self._observations.errors, slice(len(draws) - risks.draws, None)
        return has_fold(first, second, errors) or has_fold(first[..., last], second[..., last], errors)

    def log_weights(self, count: int, random: np.random.Generator) -> Array:
        """Gives those of so many particles, in antithetic pairs. One that cannot meet the data has -∞."""
        return np.concatenate([weights for *_, weights in self._particles(count, random)]) + self._correction

    def log_likelihood(self, log_weights: Array, random: np.random.Generator) -> float:
        """Gives the log of these weights' mean, less the log-likelihood of the periods that do not count."""
        whole, end, count = self._observations, self._observations.presample, len(log_weights)
        log = float(np.logaddexp.reduce(log_weights)) - math.log(count)
        if np.isnan(whole.values[:, :end]).all():
            return log
        early = Paths(
            self._motion, replace(whole, values=whole.values[:, :end], dates=whole.dates[:end], presample=0)
        )
        return log - early.log_likelihood(early.log_weights(max(count, FIRST_PATHS), random), random)

    def histories(self, count: int, random: np.random.Generator, particles: int = 0) -> Histories:
        """Draws equally likely histories. If they need weights, half as many are made from a quarter."""
        drawn, done = count if self._is_linear else max(particles, 2 * (count // 8)), 0
        (carried, shocks), weights = (
            (np.empty((*x.shape[:2], drawn)) for x in self.likeliest[:2]),
            np.empty(drawn),
        )
        for z, c, some in self._particles(drawn, random):
            at, done = slice(done, done + len(some)), done + len(some)
            carried[..., at], shocks[..., at], weights[at] = *self._as_histories(z, c)[:2], some
        if not self._is_linear:
            chosen = random.permutation(resample(weights[None], min(count, 2 * drawn), random)[2])
            carried, shocks = carried.take(chosen, axis=2), shocks.take(chosen, axis=2)
        return Histories.without_regimes(carried, shocks)

    @property
    def likeliest(self) -> Histories:
        """The likeliest history, which in a linear model is the mean of all."""
        return self._as_histories(*self._mode[:2])

    def present(self, count: int, random: np.random.Generator) -> Particles:
        """Draws what the last period of a linear model hands on, which needs no whole histories."""
        carried, shocks, _ = (x[-1] for x in self.likeliest)
        sizes, axes = np.linalg.eigh(self._mode[2].last_covariance)
        spread = axes * np.sqrt(np.maximum(sizes, 0)) @ antithetic(random, len(sizes), count)
        return Particles(self._motion.advance(carried, shocks)[1] + spread, np.zeros(count, dtype=int))

    def _as_histories(self, z: Array, c: Array) -> Histories:
        risks, first = self._motion.risks, self._first
        return Histories.without_regimes(c[first:], risks.root @ z[first:, : risks.draws] + risks.jumps)

    def _particles(self, count: int, random: np.random.Generator) -> Iterator[tuple[Array, Array, Array]]:
        """Yields z, c and the log weights of one batch after another."""
        centre, carried, smoother = self._mode
        periods, rows, size = smoother.F.shape
        cost = periods * rows * (4 if self._is_linear else size + self._width)
        batch = max(2 * (MOST_NUMBERS // cost // 2), FEWEST_AT_ONCE)
        for first in range(0, count, batch):
            free = antithetic(random, centre.size, min(batch, count - first))
            free = free.reshape(periods, self._width, -1)
            if self._steepest is not None:  # stratify, so that even a few particles show a curve there
                pairs = free.shape[2] // 2
                shares = 0.5 + (np.arange(pairs) + random.random(pairs)) / (2 * pairs)
                sizes = np.outer(list(map(NormalDist().inv_cdf, shares)), [1, -1]).ravel()
                free += self._steepest * (sizes - (self._steepest * free).sum(axis=(0, 1)))
            shown, moved = smoother.closing(smoother.G @ free)
            z, c = centre + free + shown, carried + moved
            if self._is_linear:
                yield z, c, np.zeros(z.shape[2])
                continue
            weights = _squares(z - centre) / 2 - kalman.LOG_ROOT_2PI * (~smoother.is_missing).sum()
            is_met = self._meet_data(z, c, smoother)
            z[:, :, ~is_met], c[:, :, ~is_met] = centre, carried
            weights += (np.linalg.slogdet(smoother.variances)[1].sum() - _squares(z)) / 2
            weights -= smoother.log_determinants(*self._linearized(z, c)[1:]).sum(axis=0)
            yield z, c, np.where(is_met & np.isfinite(weights), weights, -np.inf)

    def _meet_data(self, z: Array, c: Array, smoother: Smoother) -> Array:
        """Moves the particles until they give the data, and gives a mask of those that do."""
        first, steps, at = (z.copy(), c.copy()), np.full(z.shape[2], np.inf), np.arange(z.shape[2])
        for _ in range(CHORD_STEPS):
            dz, dc = smoother.closing(self._gaps(z[:, :, at], c[:, :, at]))
            z[:, :, at], c[:, :, at], steps[at] = z[:, :, at] + dz, c[:, :, at] + dc, _squares(dz)
            if not len(at := at[steps[at] > MET**2]):
                break
        is_met = steps <= MET**2
        for i in np.flatnonzero(~is_met)[: 1 + len(steps) // 2]:
            own_z, own_c = first[0][:, :, i : i + 1], first[1][:, :, i : i + 1]
            with suppress(np.linalg.LinAlgError):
                for _ in range(CHORD_STEPS):
                    gaps, F, G = self._linearized(own_z, own_c)
                    dz, dc = Smoother(F[:, 0], G[:, 0], smoother.is_missing, smoother).closing(gaps)
                    own_z, own_c, step = own_z + dz, own_c + dc, _squares(dz)[0]
                    if not step > MET**2:
                        z[:, :, i], c[:, :, i], is_met[i] = own_z[:, :, 0], own_c[:, :, 0], step <= MET**2
                        break
        return is_met

    @cached_property
    def _mode(self) -> tuple[Array, Array, Smoother]:
        """The likeliest z and c, with their smoother. If the data still pull at the start, it moves back."""
        mode = self._gauss_newton()
        pull = float(np.linalg.norm(mode[0][0, : len(self._mean)])) / FAR_START
        if self._is_linear or pull <= 1 or self._first > MOST_EARLIER:
            return mode
        added = min(math.ceil(self._memory * math.log(2 * pull)), 1 + MOST_EARLIER - self._first)
        self._first, self._data = self._first + added, np.vstack([self._data[[0] * added], self._data])
        return self._gauss_newton()

    def _gauss_newton(self) -> tuple[Array, Array, Smoother]:
        """Finds the likeliest history by Gauss-Newton steps, halved if they leave the domain or grow."""
        periods, is_missing, last_step = len(self._data), np.isnan(self._data), math.inf
        z, c = np.zeros((periods, self._width, 1)), np.tile(self._mean[:, None], (periods, 1, 1))
        before, slopes = (z, c), None
        for _ in range(MOST_STEPS):
            gaps, F, G = self._linearized(z, c)
            if not math.isfinite(gaps.sum() + F.sum() + G.sum()):
                z, c = (z + before[0]) / 2, (c + before[1]) / 2
                continue
            if self._directions.size:
                self._centre_levels(z, c, F[:, 0], G[:, 0])
            try:
                smoother = Smoother(F[:, 0], G[:, 0], is_missing)
                deviations = np.einsum("tii->ti", np.linalg.cholesky(smoother.variances[self._first :]))
            except np.linalg.LinAlgError:
                break
            kalman.check_density(self._observations, deviations, self._variances)
            if slopes is None and last_step < math.inf and not self._is_linear:
                slopes = self._determinant_slopes(z, c, smoother)
            tilt = 0 * z if slopes is None else self._tilt(slopes, smoother)
            target, change = smoother.closing(gaps + smoother.G @ (tilt - z))
            distance = np.abs((tilt + target)[0, len(self._mean) :]).max(initial=0) * DIFFUSE
            if distance > FAR_LEVEL and not self._is_linear and not z[1:].any():
                before, (z, c) = (z, c), self._at_levels(target)
                continue
            step = _squares(tilt + target - z)[0]
            share = 1 if step < last_step / 2 or step < NEAR_MODE**2 else 0.5
            before, z, c, last_step = (z, c), z + share * (tilt + target - z), c + share * change, step
            if distance < NEAR_MODE and share == 1 and (self._is_linear or step < NEAR_MODE**2):
                open_tilt = tilt + smoother.closing(smoother.G @ tilt)[0] if tilt.any() else tilt
                length = np.linalg.norm(open_tilt)
                self._steepest = open_tilt / length if length > MET else None
                return z, c, smoother
        raise SolveError("No history of shocks was found that gives these data")

    def _at_levels(self, target: Array) -> tuple[Array, Array]:
        """Gives the history without shocks from the target's diffuse levels, on which slopes may depend."""
        size, z = len(self._mean), 0 * target
        z[0, size:] = target[0, size:]
        c = [self._mean[:, None] + self._wide @ z[0, size : size + self._wide.shape[1]]] * 2
        while len(c) < len(z):
            c.append(self._motion.step(c[-1], self._motion.risks.jumps)[self._series :])
        return z, np.array(c)

    def _determinant_slopes(self, z: Array, c: Array, smoother: Smoother) -> Array:
        """Gives how a period's part of the log weight changes with c and the draws, through the determinant.

        The slopes are small, but a state that the data leave open has them in every period.
        """
        size, draws, count = len(self._mean), self._motion.risks.draws, len(z) - self._first
        kept = np.r_[0, len(z) - min(count, 3 * TILT_PERIODS // 2) : len(z)]
        sizes = np.concatenate([TILT_STEP * np.linalg.norm(self._root, axis=1), np.full(draws, TILT_STEP)])
        moves = np.eye(size + z.shape[1], size + draws) * sizes
        F, G = self._linearized(z[kept] + moves[size:], c[kept] + moves[:size], kept)[1:]
        short = Smoother(smoother.F[kept], smoother.G[kept], smoother.is_missing[kept])
        changes = short.log_determinants(F, G) - np.linalg.slogdet(short.variances)[1][:, None]
        is_moved = sizes > STEP * np.concatenate([np.abs(self._mean), np.zeros(draws)]) + 1e-50
        return np.nan_to_num(-changes[1:][-TILT_PERIODS:].mean(axis=0) / sizes * is_moved)

    def _tilt(self, slopes: Array, smoother: Smoother) -> Array:
        """Gives the gradient in z of a log weight that has these slopes in every period of the data."""
        m, size, periods = self._series, len(self._mean), len(self._data)
        multipliers = np.zeros((periods + 1, size, 1))
        multipliers[self._first : -1] = slopes[:size, None]
        _accumulate(smoother.F[::-1, m:].mT, multipliers[::-1])
        gradient = smoother.G[:, m:].mT @ multipliers[1:]
        gradient[self._first :, : len(slopes) - size] += slopes[size:, None]
        return gradient

    def _centre_levels(self, z: Array, c: Array, F: Array, G: Array) -> None:
        """Centres the diffuse start on this history, and changes z and G to match.

        It is a very wide normal one, in the levels that the series show. Its correction makes that a flat
        prior.
        """
        m, size, motion = self._series, len(self._mean), self._motion
        levels = z[0, size : size + self._wide.shape[1], 0]
        self._mean, levels[:] = self._mean + self._wide @ levels, 0
        rows = [np.vstack([np.zeros((m, self._directions.shape[1])), self._directions])]
        for slopes in F[1:]:
            rows.append(slopes @ rows[-1][m:])
        variances = ((F[1:, :m] @ self._root) ** 2).sum(axis=2) + (G[1:, :m] ** 2).sum(axis=2)
        self._variances, risks = variances.max(axis=0) + 1e-200, motion.risks
        layout, weights = diffuse_units(motion.model, self._observations)

        def states(carried: Array, shocks: Array) -> Array:
            values = motion.values(layout, motion.advance(carried, shocks)[0])
            return np.log(values) if self._observations.in_logs else values

        slopes = jacobians(states, c[self._first], risks.jumps, motion.rest, risks.root[:, :0])[1]
        units, scales = weights[:, None] * slopes[0] @ rows[self._first - 1][m:], np.sqrt(self._variances)
        normal, is_known = np.linalg.inv(np.linalg.qr(units, mode="r")), ~np.isnan(self._data)
        is_first = is_known & (is_known.cumsum(axis=0) <= len(normal) + 1)
        responses = (np.array(rows)[:, :m] / scales[:, None])[is_first] @ normal
        _, sizes, right = np.linalg.svd(responses, full_matrices=False)
        largest = np.linalg.norm(F[:, :m] / scales[:, None], axis=(1, 2)).max() * np.linalg.norm(normal)
        widths = DIFFUSE / sizes[is_shown := sizes > kalman.UNSEEN * largest]
        self._wide = self._directions @ normal @ right[is_shown].T * widths
        self._correction = np.log(widths).sum()
        G[0, m:, size:] = 0
        G[0, m:, size : size + self._wide.shape[1]] = self._wide

    def _jacobians(self, z: Array, c: Array) -> tuple[Array, Array]:
        return jacobians(
            self._motion.step, *self._side_by_side(z, c), self._motion.rest, self._motion.risks.root
        )

    def _side_by_side(self, z: Array, c: Array) -> tuple[Array, Array]:
        """Gives what all periods and particles receive, and their shocks, as (rows × points)."""
        risks, points = self._motion.risks, len(c) * c.shape[2]
        carried, draws = (x.transpose(1, 0, 2).reshape(-1, points) for x in (c, z[:, : risks.draws]))
        return carried, risks.root @ draws + risks.jumps

    def _gaps(self, z: Array, c: Array, rows: Array | None = None) -> Array:
        """Gives by how much the series miss the data, and c' the next period's c. `rows` are the step's."""
        (periods, _, count), m, risks = c.shape, self._series, self._motion.risks
        rows = self._motion.step(*self._side_by_side(z, c)) if rows is None else rows
        gaps = rows.reshape(-1, periods, count).transpose(1, 0, 2).copy()
        start = np.hstack([self._root, self._wide])
        gaps[0, m:] = self._mean[:, None] + start @ z[0, : start.shape[1]]
        if self._observations.errors.any():
            gaps[:, :m] += self._observations.error_root @ z[:, risks.draws : risks.draws + m]
        gaps[:, :m] -= self._data[:, :, None]
        gaps[:, :m][np.isnan(self._data)] = 0
        gaps[:-1, m:] -= c[1:]
        gaps[-1, m:] = 0
        return gaps

    def _linearized(self, z: Array, c: Array, kept: Array | None = None) -> tuple[Array, Array, Array]:
        """Gives the gaps, and F and G as (periods × particles × rows × columns), with 0 for missing data.

        If only the `kept` periods are given, there are no gaps to speak of.
        """
        (periods, size, count), m, draws = c.shape, self._series, self._motion.risks.draws
        rows, slopes = self._jacobians(z, c)
        slopes = slopes.reshape(periods, count, m + size, -1)
        F, G = np.ascontiguousarray(slopes[..., :size]), np.zeros((periods, count, m + size, self._width))
        F[0], G[1:, :, :, :draws] = 0, slopes[1:, :, :, size:]
        G[0, :, m:, : size + self._wide.shape[1]] = np.hstack([self._root, self._wide])
        if self._observations.errors.any():
            G[:, :, :m, draws : draws + m] = self._observations.error_root
        missing, series = np.nonzero(np.isnan(self._data if kept is None else self._data[kept]))
        F[missing, :, series], G[missing, :, series] = 0, 0
        return self._gaps(z, c, rows) if kept is None else rows, F, G


def _squares(z: Array) -> Array:
    return np.einsum("twp,twp->p", z, z)
