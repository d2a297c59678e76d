"""Global solutions of dynamic stochastic models by generalized stochastic simulation.

The names exported here are the whole public API; the submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gssa_cli.support.errors import GssaError, GssaWarning, InputError, SolveError
from gssa_cli.version import __version__

if TYPE_CHECKING:
    from gssa_cli.api.analysis import calibrate as calibrate
    from gssa_cli.api.analysis import estimate as estimate
    from gssa_cli.api.analysis import events as events
    from gssa_cli.api.analysis import filter as filter
    from gssa_cli.api.analysis import optimize as optimize
    from gssa_cli.api.analysis import path as path
    from gssa_cli.api.analysis import welfare as welfare
    from gssa_cli.api.checking import check as check
    from gssa_cli.api.plotting import plot as plot
    from gssa_cli.api.solving import load as load
    from gssa_cli.api.solving import read_results as read_results
    from gssa_cli.api.solving import solve as solve
    from gssa_cli.api.solving import sweep as sweep
    from gssa_cli.api.tables import table as table
    from gssa_cli.solution.solution import Solution as Solution

_MODULES = {  # in the order of the reference page
    "check": "api.checking",
    **dict.fromkeys(["solve", "sweep", "read_results", "load"], "api.solving"),
    **dict.fromkeys(["calibrate", "optimize", "path", "welfare", "events"], "api.analysis"),
    **dict.fromkeys(["filter", "estimate"], "api.analysis"),
    "table": "api.tables",
    "plot": "api.plotting",
    "Solution": "solution.solution",
}
__all__ = ["GssaError", "GssaWarning", "InputError", "SolveError", "__version__"]
__all__ += list(_MODULES)


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `gssa --help` does not wait for NumPy.
    if name in _MODULES:
        return getattr(import_module(f"gssa_cli.{_MODULES[name]}"), name)
    raise AttributeError(f"module 'gssa_cli' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
