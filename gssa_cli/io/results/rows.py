"""This has moved."""

from gssa_cli.io.results import *  # noqa: F403
