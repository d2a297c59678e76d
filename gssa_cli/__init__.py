"""Global solutions of dynamic stochastic models by generalized stochastic simulation.

The names exported here are the whole public API; the submodules are internal.
"""

from typing import TYPE_CHECKING, Any

from gssa_cli.errors import GssaError, GssaWarning
from gssa_cli.version import __version__

if TYPE_CHECKING:
    from gssa_cli.api import load, read_results, solve, sweep

__all__ = ["GssaError", "GssaWarning", "__version__", "load", "read_results", "solve", "sweep"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `gssa --help` does not wait for NumPy.
    if name in ("load", "read_results", "solve", "sweep"):
        from gssa_cli import api

        return getattr(api, name)
    raise AttributeError(f"module 'gssa_cli' has no attribute {name!r}")
