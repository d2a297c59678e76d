import gc
import os
import sys
from dataclasses import dataclass

import pytest
from hypothesis import settings

import gssa_cli
from gssa_cli import runs
from gssa_cli.cli import main

os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each process that a test starts would compile gssa again
sys.dont_write_bytecode = False
gc.set_threshold(50_000)  # by default, looking for garbage takes a fifteenth of the time
if sys.platform == "linux":  # as in the command. Scripts spawn their workers, which has tests of its own
    runs.start_method = "fork"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.register_profile("long", deadline=None, database=None, max_examples=20_000)
settings.load_profile("seeded")


@dataclass
class Ran:
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def gssa(capsys):
    """Runs a command in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Ran(ended.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def refusal(gssa):
    """The one line with which a command refuses its input."""

    def run(*arguments):
        ran = gssa(*arguments)
        assert (ran.status, ran.out) == (2, "")
        assert ran.err.startswith("Error: ") and ran.err.count("\n") == 1
        return ran.err

    return run


@pytest.fixture(scope="session")
def growth():
    return gssa_cli.solve({"model": "growth", "degree": 5, "T": 3000}).solution


@pytest.fixture(scope="session")
def exact():
    """The growth model with the closed form k' = αβak^α."""
    spec = {"model": "growth", "parameters": {"delta": 1}, "form": "exponential", "regressors": "logs"}
    return gssa_cli.solve(spec | {"solver": "accelerated", "degree": 1, "T": 1000}).solution
