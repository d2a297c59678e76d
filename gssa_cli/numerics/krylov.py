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


def largest_roots(operator: Operator, start: Array, steps: int) -> Iterator[float]:
    """Yields successive estimates of the largest modulus of an eigenvalue."""
    for _, H in arnoldi(operator, start, steps):
        yield float(np.abs(np.linalg.eigvals(H[:-1])).max())
