"""Solves a spec several times, and prints a line of JSON for the fastest. It runs under the release too.

python timed_solve.py SPEC_AS_JSON SECONDS    # it repeats while that many seconds allow
"""

import json
import sys
import time
import warnings
from typing import Any

import gssa_cli


def attempt(spec: Any) -> dict[str, Any]:
    began = time.perf_counter()
    try:
        rows = gssa_cli.solve(spec).rows
    except Exception as error:  # the release ends some solves in an exception, which is then its result
        rows = [{"status": "refused" if isinstance(error, gssa_cli.GssaError) else "crashed"}]
    seconds = {
        "seconds": time.perf_counter() - began,
        "solving": sum(row.get("wall_seconds", 0) for row in rows),
    }
    return {key: rows[-1].get(key) for key in ("status", "degree", "mean_error", "max_error")} | seconds


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    spec, seconds = json.loads(sys.argv[1]), float(sys.argv[2])
    runs = [attempt(spec)]  # the first also imports and compiles
    while runs[0]["status"] == "solved" and sum(run["seconds"] for run in runs) < seconds:
        runs.append(attempt(spec))
    print(json.dumps(min(runs, key=lambda run: run["seconds"])))
