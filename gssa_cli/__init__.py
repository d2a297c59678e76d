"""Global solutions of dynamic stochastic models by generalized stochastic simulation.

The names exported here are the whole public API; the submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gssa_cli.support.errors import GssaError, GssaWarning, InputError, SolveError
from gssa_cli.version import __version__

if TYPE_CHECKING:
    from gssa_cli.api.checking import check
    from gssa_cli.api.estimation import estimate, filter
    from gssa_cli.api.plotting import plot
    from gssa_cli.api.policy import events, optimize, path, welfare
    from gssa_cli.api.solving import load, read_results, solve, sweep
    from gssa_cli.solution.solution import Solution

__all__ = [
    "GssaError",
    "GssaWarning",
    "InputError",
    "Solution",
    "SolveError",
    "__version__",
    "check",
    "estimate",
    "events",
    "filter",
    "load",
    "optimize",
    "path",
    "plot",
    "read_results",
    "solve",
    "sweep",
    "welfare",
]
_MODULES = {
    **dict.fromkeys(["estimate", "filter"], "api.estimation"),
    **dict.fromkeys(["events", "optimize", "path", "welfare"], "api.policy"),
    **dict.fromkeys(["load", "read_results", "solve", "sweep"], "api.solving"),
    "plot": "api.plotting",
    "check": "api.checking",
    "Solution": "solution.solution",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `gssa --help` does not wait for NumPy.
    if name in _MODULES:
        return getattr(import_module(f"gssa_cli.{_MODULES[name]}"), name)
    raise AttributeError(f"module 'gssa_cli' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
