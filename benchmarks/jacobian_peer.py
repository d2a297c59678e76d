"""The same economies in sequence-jacobian, from its own example blocks. It runs in that package's
environment.

Without an argument it does Aiyagari's three tasks once. With `measure`, it prints their warm times, and the
responses of its two example models.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from sequence_jacobian import create_model
from sequence_jacobian.examples import hank, krusell_smith

PERIODS, SHOWN = 300, 40
AIYAGARI = {"beta": 0.96, "eis": 1 / 3, "alpha": 0.36, "delta": 0.08, "rho": 0.9, "sigma": 0.4, "Z": 1.0}
CAPITAL = {"beta": 0.982, "eis": 1.0, "alpha": 0.11, "delta": 0.025, "rho": 0.966, "sigma": 0.5, "Z": 0.88}
ONE_ASSET = {"eis": 0.5, "frisch": 0.5, "B": 5.6, "mu": 1.2, "rho_s": 0.966, "sigma_s": 0.5, "kappa": 0.1}
ONE_ASSET |= {"phi": 1.5, "rstar": 0.005, "Y": 1.0, "Z": 1.0, "pi": 0.0, "w": 1 / 1.2, "nS": 7, "amax": 150}


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began, result = time.process_time(), work()
    return time.process_time() - began, result


def responses(model: Any, steady: Any, unknowns: list, targets: list, shock: dict, names: list) -> list:
    """The seconds and the series of the linear solution, and of the nonlinear one."""
    linear = timed(lambda: model.solve_impulse_linear(steady, unknowns, targets, shock))
    path = timed(lambda: model.solve_impulse_nonlinear(steady, unknowns, targets, shock, verbose=False))
    return [(seconds, {x: found[x][:SHOWN].tolist() for x in names}) for seconds, found in (linear, path)]


def with_capital(parameters: dict, bracket: tuple[float, float], points: int, shock: np.ndarray) -> list:
    households = krusell_smith.hh.add_hetinputs([krusell_smith.income, krusell_smith.make_grids])
    model = create_model([households, krusell_smith.firm, krusell_smith.mkt_clearing])
    known = parameters | {"L": 1.0, "nS": 7, "nA": points, "amax": 200}
    seconds, steady = timed(
        lambda: model.solve_steady_state(known, {"K": bracket}, ["asset_mkt"], solver="brentq")
    )
    return [(seconds, steady["r"]), *responses(model, steady, ["K"], ["asset_mkt"], {"Z": shock}, ["r", "C"])]


def one_asset(points: int, shock: np.ndarray) -> list:
    households = hank.hh.add_hetinputs([hank.transfers, hank.wages, hank.make_grids])
    others = [hank.firm, hank.monetary, hank.fiscal, hank.mkt_clearing, hank.nkpc]
    model, targets = (
        create_model([households.add_hetoutputs([hank.labor_supply]), *others]),
        ["asset_mkt", "labor_mkt"],
    )
    guess = {"beta": 0.982, "vphi": 0.79}
    steady = model.solve_steady_state(ONE_ASSET | {"nA": points}, guess, targets, solver="broyden_custom")
    found = responses(
        model, steady, ["w", "Y", "pi"], [*targets, "nkpc_res"], {"rstar": shock}, ["Y", "pi", "r"]
    )
    return [{"beta": steady["beta"], "effort": steady["vphi"]}, *found]


def aiyagari() -> list:
    return with_capital(AIYAGARI, (6.5, 8.0), 500, 0.01 * 0.9 ** np.arange(PERIODS))


if __name__ == "__main__":
    aiyagari()
    if sys.argv[1:]:
        fading = 0.8 ** np.arange(PERIODS)
        times = np.min([[seconds for seconds, _ in aiyagari()] for _ in range(3)], axis=0)
        examples = {
            "capital": with_capital(CAPITAL, (2.9, 3.5), 1500, 0.01 * fading),
            "one-asset": one_asset(1500, -0.0025 * fading),
        }
        print(json.dumps({"seconds": times.tolist(), "r": aiyagari()[0][1], **examples}))
