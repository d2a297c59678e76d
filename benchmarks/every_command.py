"""Every command on a small input and one ten times as large: as a process, in Python, and beside a peer."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import dynare_runs
from benchmarks.measure import Line, Process, process, speed, write_yaml
from benchmarks.plain_commands import NOISE
from benchmarks.versions import current

GROWTH = {"model": "growth", "degree": 3}
VOLATILITY = "std(diff(log(c)))"
AUTOREGRESSION = {
    "parameters": {"rho": 0.9, "sigma": 0.01},
    "shocks": {"e": {"std": "sigma"}},
    "states": {"z": "rho*z + e"},
    "controls": ["y"],
    "equations": ["y = z"],
}
# Runs a call twice, and prints the time of the second, which imports and compiles nothing.
IN_PYTHON = """
import os, sys, time, warnings, gssa_cli
os.chdir(sys.argv[2]); warnings.simplefilter("ignore")
names = {name: getattr(gssa_cli, name) for name in ["load", sys.argv[3]]}
clock = time.perf_counter if sys.argv[3] == "sweep" else time.process_time  # a sweep has workers
for turn in range(2):
    began = clock()
    eval(sys.argv[1], names | {"turn": turn})
print(clock() - began)
"""


class Case(NamedTuple):
    size: int  # of the small input
    unit: str
    arguments: str  # of the command, in a folder that `_write_inputs` has filled
    call: str  # in Python


CASES = {
    "check": Case(3, "countries", "countries.mod", "check('countries.mod')"),
    "convert": Case(3, "countries", "countries.mod", "check('countries.mod').model_file"),
    "run": Case(10_000, "periods", "run.yaml --out solved", "solve('run.yaml')"),
    "sweep": Case(
        4, "cells", "sweep.yaml --jobs 1 --out sweep", "sweep('sweep.yaml', f'sweep{{turn}}', jobs=1)"
    ),
    "table": Case(4, "cells", "sweep", "table('sweep')"),
    "simulate": Case(50_000, "periods", "solved --periods {0} --csv s.csv", "load('solved').simulate({0})"),
    "moments": Case(
        50_000,
        "periods",
        "solved --periods {0} --logs --hp 1600",
        "load('solved').moments({0}, logs=True, hp=1600)",
    ),
    "irf": Case(2000, "pairs", "solved --pairs {0}", "load('solved').irf(pairs={0})"),
    "plot": Case(
        2000, "pairs", "solved --kind irf --pairs {0}", "plot('solved', 'irf', pairs={0}).savefig('f.png')"
    ),
    "events": Case(
        50_000, "periods", "solved --when a<0.95 --periods {0}", "events('solved', 'a<0.95', periods={0})"
    ),
    "path": Case(400, "periods", "path.yaml --csv p.csv", "path('path.yaml')"),
    "welfare": Case(2000, "periods", "welfare.yaml", "welfare('welfare.yaml')"),
    "calibrate": Case(1000, "periods", "calibrate.yaml --jobs 1 --out fit", "calibrate('calibrate.yaml')"),
    "optimize": Case(1000, "periods", "optimize.yaml --jobs 1 --out best", "optimize('optimize.yaml')"),
    "filter": Case(800, "rows", "data.yaml", "filter('data.yaml')"),
    "estimate": Case(100, "rows", "data.yaml --jobs 1 --out posterior", "estimate('data.yaml', jobs=1)"),
}


def _countries(count: int) -> str:
    """Writes the model of many countries as a Dynare file."""
    every = range(1, count + 1)
    names = [" ".join(f"{name}{n}" for n in every) for name in ("k", "a", "e")]
    resources = " + ".join(f"0.975*k{n}(-1) + A*exp(a{n})*k{n}(-1)^0.36 - k{n}" for n in every)
    lines = [f"var c {names[0]} {names[1]}; varexo {names[2]}; parameters A; A = (1/0.99 - 0.975)/0.36;"]
    lines += ["model;", f"{count}*c = {resources};"]
    lines += [
        f"1 = 0.99*c/c(+1)*(0.975 + 0.36*A*exp(a{n}(+1))*k{n}^-0.64); a{n} = 0.95*a{n}(-1) + e{n};"
        for n in every
    ]
    lines += ["end;", "initval; c = 0.07;", *(f"k{n} = 1;" for n in every), "end;"]
    return "\n".join([*lines, "shocks;", *(f"var e{n}; stderr 0.01;" for n in every), "end;", "stoch_simul;"])


def _write_inputs(command: str, size: int, folder: Path) -> None:
    search = {"parameters": {"sigma": [0.002, 0.03]}}
    data = {"file": "data.csv", "errors": {"y": NOISE}}
    unknowns = {"parameters": {"rho": [0, 0.99], "sigma": [0.001, 0.05]}, "draws": 400}
    specs: dict[str, dict] = {
        "run": GROWTH | {"T": size},
        "sweep": GROWTH | {"degree": 2, "T": 1000, "sweep": {"seed": list(range(size))}},
        "path": {"model": "growth", "path": {"periods": size, "start": {"k": 40}}},
        "welfare": GROWTH | {"T": size, "welfare": {"utility": "log(c)", "discount": "beta"}},
        "calibrate": GROWTH
        | {"T": size, "moments": {"v": VOLATILITY}, "calibrate": search | {"targets": {"v": 0.003}}},
        "optimize": GROWTH | {"T": size, "optimize": search | {"minimize": f"({VOLATILITY} - 0.003)^2"}},
    }
    if command in specs:
        write_yaml(folder / f"{command}.yaml", specs[command])
    elif command in ("check", "convert"):
        (folder / "countries.mod").write_text(_countries(size), encoding="utf-8")
    elif command in ("filter", "estimate"):
        random, z = np.random.default_rng(1), [0.0]
        for draw in random.standard_normal(size):
            z.append(0.9 * z[-1] + 0.01 * draw)
        np.savetxt(folder / "data.csv", z[1:] + NOISE * random.standard_normal(size), header="y", comments="")
        spec = {"model": AUTOREGRESSION, "data": data} | (
            {"estimate": unknowns} if command == "estimate" else {}
        )
        write_yaml(folder / "data.yaml", spec)


def _peer(command: str, size: int, folder: Path) -> tuple[str, float]:
    if command in ("check", "convert"):
        dynare_runs.install()
        seconds = dynare_runs.run_dynare(folder / "countries.mod", 1).seconds
        return f"Dynare: {seconds:.3g} s", seconds
    ran = process([sys.executable, "-m", "benchmarks.plain_commands", command, size, folder])
    return f"NumPy: {ran}", ran.seconds


def _line(command: str, size: int, folder: Path) -> Line:
    case, version = CASES[command], current()
    _write_inputs(command, size, folder)
    shell = version.gssa(command, *case.arguments.format(size).split(), folder=folder)
    call = case.call.format(size)
    inside = version.python_process("-c", IN_PYTHON, call, folder, call.partition("(")[0])
    in_python = Process(float(inside.output), inside.peak_bytes, "")
    peer, seconds = _peer(command, size, folder)
    return Line(
        f"{command}, {size:,} {case.unit}",
        f"{shell}; in Python {in_python}",
        peer,
        speed(shell.seconds, seconds),
    )


def every_command() -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
        current().gssa("run", "growth", folder=Path(small))  # compiles the evaluator
        empty = process([sys.executable, "-c", "pass"])
        for command in ("--help", "init", "schema"):
            yield Line(command, current().gssa(command, folder=Path(small)), f"Python itself: {empty}")
        for command, case in CASES.items():
            yield _line(command, case.size, Path(small))
            yield _line(command, 10 * case.size, Path(large))
