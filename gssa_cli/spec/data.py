"""This has moved."""

from gssa_cli.spec.sections import *  # noqa: F403
