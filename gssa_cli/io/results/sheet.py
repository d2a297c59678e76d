"""This has moved."""

from gssa_cli.io.sheet import *  # noqa: F403
