"""This has moved."""

from gssa_cli.io.loaded import *  # noqa: F403
