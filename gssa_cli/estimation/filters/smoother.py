"""Kalman's smoother for a model whose slopes change from period to period, and such slopes by differences.

Arrays have the periods first and the particles last.
"""

import math
from collections.abc import Callable

import numpy as np

from gssa_cli.numerics import Array, linalg

STEP = 1e-7  # of a finite difference, relative to what is carried
SHOCK_STEP = 1e-5  # likewise, in standard deviations


def jacobians(
    step: Callable[[Array, Array], Array], carried: Array, shocks: Array, rest: Array, moves: Array
) -> tuple[Array, Array]:
    """Return a step's rows and their derivatives in what is carried and along the shocks' `moves`.

    The derivatives are (points × rows × directions). `step` gets the points once for each direction, and once
    more.
    """
    (size, count), width = carried.shape, len(carried) + moves.shape[1]
    sizes = np.full((width, count), SHOCK_STEP)
    sizes[:size] = STEP * (np.abs(carried) + np.where(np.abs(rest) > STEP, np.abs(rest), 1)[:, None])
    inputs = np.repeat(np.vstack([carried, shocks])[:, None], width + 1, axis=1)
    inputs[range(size), range(1, size + 1)] += sizes[:size]
    inputs[size:, size + 1 :] += SHOCK_STEP * moves[:, :, None]
    inputs = inputs.reshape(len(inputs), -1)
    rows = step(inputs[:size], inputs[size:]).reshape(-1, width + 1, count)
    return rows[:, 0], ((rows[:, 1:] - rows[:, :1]) / sizes).transpose(2, 0, 1)


def has_fold(first: Array, second: Array, errors: Array) -> bool:
    """Tell whether a pair of Jacobians (points × series × directions) point in opposite directions.

    Then the same data can arise in two separate ways, as a square has two roots, unless errors blur them.
    """
    products = np.nan_to_num(first @ second.transpose(0, 2, 1))
    own = np.einsum("pii->pi", products)
    products = products + np.diag(errors**2 + 1e-9 * np.abs(own).mean(axis=0) + 1e-200)
    return bool((np.einsum("pii->pi", products) < 0).any() or (np.linalg.slogdet(products)[0] < 0).any())


class Smoother:
    """The shortest change of z that closes given gaps, if (series, c') = F c + G z in each period.

    Given `along`, the change lies in the span of that smoother's shortest changes instead.
    """

    def __init__(self, F: Array, G: Array, is_missing: Array, along: "Smoother | None" = None) -> None:
        self.F, self.G, self.is_missing, m = F, G, is_missing, is_missing.shape[1]
        self._right: tuple[Array, Array] = along._right if along else (F.mT.copy(), G.mT.copy())
        joint = self._covariances(F, G)
        self.variances, self._inverse = joint[:, :m, :m], np.linalg.inv(joint[:, :m, :m])
        self._gain, self._back = joint[:, m:, :m] @ self._inverse, self._inverse @ joint[:, :m, m:]
        self._P = np.roll(joint[:, m:, m:] - self._gain @ joint[:, :m, m:], 1, axis=0)
        self.last_covariance = self._P[0]  # of the last period's c', given all the data
        self._forward = F[:, m:] - self._gain @ F[:, :m]
        self._backward = self._right[0][:, :, m:] - self._right[0][:, :, :m] @ self._back

    def log_determinants(self, F: Array, G: Array) -> Array:
        """Return each period's part of log |det(Y' J')|. Here the particles come after the periods."""
        m = self.is_missing.shape[1]
        return np.linalg.slogdet(self._covariances(F, G)[..., :m, :m])[1]

    def _covariances(self, F: Array, G: Array) -> Array:
        """Run Riccati's recursion with these matrices on the left, and the smoother's own on the right."""
        (periods, m), middle = self.is_missing.shape, (1,) * (F.ndim - 3)
        joint = G @ self._right[1].reshape(periods, *middle, *self._right[1].shape[1:])
        joint[..., range(m), range(m)] += self.is_missing.reshape(periods, *middle, m)
        P, has_data = np.zeros((F.shape[-1],) * 2), (self.is_missing.sum(axis=1) < m).tolist()
        solve = np.linalg.solve if middle else lambda a, b: linalg.lapack.dgesv(a, b)[2]
        for S, left, right, is_observed in zip(joint, F, self._right[0], has_data, strict=True):
            S += left @ P @ right
            P = S[..., m:, m:]
            if is_observed:
                P = P - S[..., m:, :m] @ solve(S[..., :m, :m], S[..., :m, m:])
        return joint

    def closing(self, gaps: Array) -> tuple[Array, Array]:
        """Return the changes of z and c that take away gaps in (series - data, c' - the next period's c)."""
        m, F = self.is_missing.shape[1], self.F
        a, multipliers = np.zeros((2, len(F) + 1, F.shape[2], gaps.shape[2]))
        a[1:] = gaps[:, m:] - self._gain @ gaps[:, :m]
        _accumulate(self._forward, a)
        weighted = self._inverse @ -(gaps[:, :m] + F[:, :m] @ a[:-1])
        multipliers[:-1] = self._right[0][:, :, :m] @ weighted
        _accumulate(self._backward[::-1], multipliers[::-1])
        both = np.hstack([weighted - self._back @ multipliers[1:], multipliers[1:]])
        return self._right[1] @ both, a[:-1] + self._P @ multipliers[:-1]


def _accumulate(matrices: Array, x: Array) -> None:
    """Add to each period's x the matrix times that of the period before.

    All stretches of √periods first do so side by side, so that the loops take few turns.
    """
    length = math.isqrt(len(matrices))
    end = len(matrices) - len(matrices) % length
    products = matrices[:end].reshape(-1, length, *matrices.shape[1:]).copy()
    stretches = x[1 : end + 1].reshape(-1, length, *x.shape[1:])
    for t in range(1, length):
        stretches[:, t] += products[:, t] @ stretches[:, t - 1]
        products[:, t] = products[:, t] @ products[:, t - 1]
    for stretch, product, before in zip(stretches, products, x[::length], strict=False):
        stretch += product @ before
    for t in range(end, len(matrices)):
        x[t + 1] += matrices[t] @ x[t]
