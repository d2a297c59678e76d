"""What several test files share."""

import csv
import os
import re
import select
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import yaml

import gssa_cli

ROOT = Path(__file__).parents[1]
GROWTH = (ROOT / "configs/models/growth.yaml").read_text(encoding="utf-8")
SMALL = {"model": "growth", "solver": "accelerated", "degree": 2, "T": 500, "test": {"T": 500}}
ALPHA, BETA = 0.36, 0.99


def write(name, content):
    text = content if isinstance(content, str) else yaml.safe_dump(content, sort_keys=False)
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")
    return name


def growth_with(**sections):
    """The growth model's file, with these sections replaced, or extended if they are mappings."""
    model = yaml.safe_load(GROWTH)
    for name, section in sections.items():
        model[name] = model.get(name, {}) | section if isinstance(section, dict) else section
    return write("model.yaml", model)


def solved(**keys):
    return gssa_cli.solve(SMALL | keys).solution


def csv_rows(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def untimed_rows(folder):
    rows = csv_rows(Path(folder, "results.csv"))
    return [{key: value for key, value in row.items() if "seconds" not in key} for row in rows]


def closed_form_error(solution):
    """The largest relative distance from k' = αβak^α along a simulation."""
    path = solution.simulate(300, variables=["k", "a", "k_next"])
    return np.abs(path["k_next"] / (ALPHA * BETA * path["a"] * path["k"] ** ALPHA) - 1).max()


def gauss_hermite(count):
    nodes, weights = np.polynomial.hermite.hermgauss(count)
    return np.sqrt(2) * nodes, weights / np.sqrt(np.pi)


def start_gssa(*arguments, **options):
    command = [sys.executable, "-m", "gssa_cli", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


@contextmanager
def on_a_terminal(*arguments):
    """A running command, and a function that waits until it has shown a pattern."""
    ours, theirs = os.openpty()
    command, shown = [sys.executable, "-m", "gssa_cli", *map(str, arguments)], bytearray()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "200"}
    process = subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment)

    def has_shown(pattern):
        has_ended = process.poll() is not None
        while select.select([ours], [], [], 0)[0]:
            shown.extend(os.read(ours, 65536))
        found = re.search(pattern, shown)
        assert found or not has_ended, f"the command ended with {shown[-1000:]}"
        return found

    try:
        yield process, lambda pattern: wait_until(lambda: has_shown(pattern))
        process.wait(60)
    finally:
        process.kill()
        os.close(ours)
        os.close(theirs)


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline, "what the test waits for did not happen"
        time.sleep(0.01)


def stored_cells(folder):
    return len(list(Path(folder, ".store").glob("*.json")))
