"""Anderson mixing for the iteration x ← x + step(x)."""

from collections import deque

import numpy as np

from gssa_cli.numerics import Array


class Anderson:
    """Combines the last few iterates so that the same combination of their steps is smallest."""

    def __init__(self, memory: int) -> None:
        self._history: deque[tuple[Array, Array]] = deque(maxlen=memory)

    def mix(self, proposal: Array, measured_step: Array) -> Array:
        """Gives the next iterate, from x + step and the step in coordinates in which it should be small."""
        step = measured_step.ravel()
        if self._history and self._history[-1][1].shape != step.shape:
            self.forget()  # the coordinates have changed, as when a regression's rank does
        earlier = list(self._history)
        self._history.append((proposal, step))
        if not earlier:
            return proposal
        differences = np.array([step - old_step for _, old_step in earlier])
        products = differences @ differences.T
        if not np.isfinite(products).all():
            return proposal
        norms = np.sqrt(np.diag(products)) + 1e-300
        cosines = products / norms / norms[:, None]
        weights = np.linalg.lstsq(cosines, differences @ step / norms, rcond=1e-12)[0]
        moves = [weight * (proposal - old) for weight, (old, _) in zip(weights / norms, earlier, strict=True)]
        return proposal - sum(moves)

    def forget(self) -> None:
        self._history.clear()
