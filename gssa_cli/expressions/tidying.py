"""This has moved."""

from gssa_cli.expressions.algebra import *  # noqa: F403
