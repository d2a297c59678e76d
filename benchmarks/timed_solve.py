"""Solves a spec several times, and prints a line of JSON for the fastest. It runs under the release too.

python timed_solve.py SPEC_AS_JSON LIMIT    # a solve that takes LIMIT seconds ends the process
"""

import json
import signal
import sys
import time
import warnings
from typing import Any

import gssa_cli

REPEATING_SECONDS = 1  # after the first solve, which also imports and compiles


def attempt(spec: Any, limit: int) -> dict[str, Any]:
    signal.alarm(limit)
    began = time.process_time()
    try:
        rows = gssa_cli.solve(spec).rows
    except Exception as error:  # the release ends some solves in an exception, which is then its result
        rows = [{"status": "refused" if isinstance(error, gssa_cli.GssaError) else "crashed"}]
    seconds = {
        "seconds": time.process_time() - began,
        "solving": sum(row.get("cpu_seconds") or 0 for row in rows),
    }
    return {key: rows[-1].get(key) for key in ("status", "degree", "mean_error", "max_error")} | seconds


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    spec, limit = json.loads(sys.argv[1]), int(sys.argv[2])
    runs = [attempt(spec, limit)]
    while runs[0]["status"] == "solved" and sum(run["seconds"] for run in runs[1:]) < REPEATING_SECONDS:
        runs.append(attempt(spec, limit))
    print(json.dumps(min(runs, key=lambda run: run["seconds"])))
