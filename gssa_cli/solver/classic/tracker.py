"""Names that have moved to solver/tracker.py and goal.py."""

from gssa_cli.solver import Progress
from gssa_cli.solver.classic.goal import Goal
from gssa_cli.solver.tracker import OutOfIterations, Tracker

__all__ = ["Goal", "OutOfIterations", "Progress", "Tracker"]
