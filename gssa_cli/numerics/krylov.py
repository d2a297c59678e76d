"""Methods that need a matrix only through its products with vectors."""

from collections.abc import Callable, Iterator

import numpy as np

from gssa_cli.numerics import Array

Operator = Callable[[Array], Array]
EXHAUSTED = 1e-9  # of a product, what is left after orthogonalizing it


def arnoldi(operator: Operator, start: Array, steps: int) -> Iterator[tuple[Array, Array]]:
    """Yields, after each step k, orthonormal rows V and the (k + 1) × k matrix H with operator(V[j]) = H[:,
    j] V.
    """
    V, H = np.zeros((steps + 1, start.size)), np.zeros((steps + 1, steps))
    V[0] = start.ravel() / np.linalg.norm(start)
    for k in range(1, steps + 1):
        w = operator(V[k - 1].reshape(start.shape)).ravel()
        size = np.linalg.norm(w)
        if not np.isfinite(size):
            return
        for _ in range(2):  # once leaves too much rounding
            overlap = V[:k] @ w
            w = w - overlap @ V[:k]
            H[:k, k - 1] += overlap
        H[k, k - 1] = np.linalg.norm(w)
        yield V[:k], H[: k + 1, :k]
        if H[k, k - 1] <= EXHAUSTED * size:
            return
        V[k] = w / H[k, k - 1]


class Subspace:
    """The moves x within a growing subspace that make the residual r + J x smallest, as in flexible GMRES.

    Once it is built, the best move within any distance costs no further product with J.
    """

    def __init__(self, residual: Array) -> None:
        self._residual = residual
        self._moves, self._effects = np.zeros((2, 0, residual.size))

    def extend(self, direction: Array, derivative: Operator) -> bool:
        """Extends the subspace, and gives False if the direction adds nothing."""
        move, size = direction.ravel(), np.linalg.norm(direction)
        for _ in range(2):
            move = move - (self._moves @ move) @ self._moves
        if not np.linalg.norm(move) > EXHAUSTED * size:
            return False
        move = move / np.linalg.norm(move)
        effect = derivative(move.reshape(direction.shape)).ravel()
        if not np.isfinite(effect).all():
            return False
        self._moves, self._effects = np.vstack([self._moves, move]), np.vstack([self._effects, effect])
        return True

    def best(self, radius: float) -> tuple[Array, Array]:
        """Gives the best move no longer than `radius` (Levenberg-Marquardt), and the residual that
        it leaves.
        """
        squares, axes = np.linalg.eigh(self._effects @ self._effects.T)
        pull = -axes.T @ (self._effects @ self._residual.ravel())
        penalties = squares.max(initial=0) * np.logspace(-14, 4, 91)
        candidates = pull / (np.maximum(squares, 0) + penalties[:, None] + 1e-300)
        fits = np.linalg.norm(candidates, axis=1) <= radius
        weights = axes @ candidates[np.argmax(fits) if fits.any() else -1]
        shape = self._residual.shape
        return (weights @ self._moves).reshape(shape), self._residual + (weights @ self._effects).reshape(
            shape
        )


def largest_roots(operator: Operator, start: Array, steps: int) -> Iterator[float]:
    """Yields successive estimates of the largest modulus of an eigenvalue."""
    for _, H in arnoldi(operator, start, steps):
        yield float(np.abs(np.linalg.eigvals(H[:-1])).max())
