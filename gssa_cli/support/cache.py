"""This has moved."""

from gssa_cli.support.files import *  # noqa: F403
