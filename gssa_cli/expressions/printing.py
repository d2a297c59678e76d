"""This has moved."""

from gssa_cli.expressions.syntax import *  # noqa: F403
