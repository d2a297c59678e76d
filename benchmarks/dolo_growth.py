"""Runs in dolo's own environment. Solves once; with `measure`, also prints the warm time and the error."""

import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from dolo import yaml_import
from dolo.algos.improved_time_iteration import improved_time_iteration

from benchmarks.growth_errors import DELTA, mean_error

model = yaml_import(str(Path(__file__).with_suffix(".yaml")))


def solve() -> tuple[float, Any]:
    began = time.process_time()
    rule = improved_time_iteration(model, verbose=False, tol=1e-10).dr
    return time.process_time() - began, rule


_, rule = solve()
if "measure" in sys.argv:
    error = mean_error(lambda k, a: (1 - DELTA) * k + rule(np.column_stack([np.log(a), k]))[:, 0])
    print(json.dumps({"seconds": min(solve()[0] for _ in range(3)), "error": error}))
