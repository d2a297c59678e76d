"""The commands on a Dynare file, and input that is not what it should be."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from dynare_files import GROWTH, before_solving, edited, loaded
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, csv_rows, write

from gssa_cli.dynare.matlab.values import spec_term
from gssa_cli.dynare.syntax.scanner import Place, plain_expression
from gssa_cli.expressions.algebra import tidy
from gssa_cli.expressions.calculus import evaluate, gradient
from gssa_cli.expressions.syntax import text_of
from gssa_cli.io.loaded import ModelOverrides
from gssa_cli.spec.models import read_model
from gssa_cli.support.errors import InputError

FILES = sorted((ROOT / "benchmarks/dynare").glob("*.mod"))
QUICK = ["--set", "degree=1", "--set", "test.T=200"]


def test_a_saved_solution_needs_the_file_no_more(gssa):
    assert gssa("run", write("m.mod", GROWTH), "--out", "out", *QUICK).status == 0
    Path("m.mod").unlink()
    for command in ("simulate", "moments", "irf"):
        ran = gssa(command, "out")
        assert ran.status == 0 and "k_lag" not in ran.out and re.search(r"\bk\b", ran.out)


def test_a_sweep_notices_an_edited_include(gssa):
    write("m.mod", edited("rho = 0.9;", '@#include "rho.inc"'))
    write("s.yaml", {"model": "m.mod", "sweep": {"parameters.alpha": [0.3]}})
    cells = []
    for text in ("rho = 0.9;", "rho = 0.9; // the same"):
        write("rho.inc", text)
        assert gssa("sweep", "s.yaml", "--out", "out", "--jobs", 1, *QUICK).status == 0
        cells.append(csv_rows("out/results.csv")[-1]["cell"])
    assert cells[0] != cells[1]


def test_check_shows_what_was_skipped_and_each_role(gssa):
    out = gssa("check", write("m.mod", before_solving("disp('\x1b[31m')"))).out
    assert "line 15: disp" in out and "\x1b" not in out and re.search(r"states \(2\) +k_lag, z", out)


def test_check_shows_chains_and_constraints(gssa):
    model = {
        "chains": [{"rouwenhorst": "z", "rho": 0.5, "std": 0.1, "points": 3}],
        "states": {"k": "0.5*k + i"},
        "controls": ["i"],
        "equations": ["i >= 0 _|_ i >= 1 + z - 0.1*k"],
    }
    out = gssa("check", write("m.yaml", model)).out
    assert "z, with 3 joint states" in out and re.search(r"constraint +i >= 0 _\|_", out)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
@pytest.mark.filterwarnings("default::gssa_cli.GssaWarning")
def test_convert_prints_the_same_model(path, gssa):
    converted = Path(write("converted.yaml", gssa("convert", path).out))
    assert (
        read_model(converted, ModelOverrides()).model.source
        == read_model(path, ModelOverrides()).model.source
    )


def test_convert_keeps_formulas_and_awkward_names(gssa):
    text = edited(
        *("beta = 0.99;", "r = 0.01;\nbeta = 1/(1 + r);", "var c", "var no (long_name='a: #b') E sum c"),
        *("z = rho", "no = E(+1); E = sum; sum = c;\nz = rho"),
    )
    out = gssa("convert", write("m.mod", text)).out
    assert "beta: 1/(1 + r)" in out
    assert read_model(Path(write("c.yaml", out)), ModelOverrides()).model.source == loaded(text).model.source


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_an_editor_changes_nothing(encoding, line_end):
    text = edited("var c k", "var c (long_name='dépense')\tk", "rho = 0.9;", "rho =\u00a00.9; % Grohé")
    Path("saved").mkdir()
    Path("saved/m.mod").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert read_model(Path("saved/m.mod"), ModelOverrides()).model.source == loaded(text).model.source


PIECES = re.compile(r"\s+|\w+(?:\.\d+)?|.", re.DOTALL)
STRAYS = [
    "(",
    ")",
    ";",
    "0",
    "-",
    "^",
    "=",
    "'",
    "[",
    "@{",
    "\n@#",
    "#",
    "/*",
    "end;",
    "(+2)",
    "(-1)",
    "1e308",
    ",",
]


@given(
    st.sampled_from([path for path in FILES if path.stat().st_size < 1700]), st.randoms(use_true_random=False)
)
def test_a_damaged_file_is_read_or_refused(path, random):
    pieces = PIECES.findall(path.read_text(encoding="utf-8"))
    for _ in range(random.randint(1, 3)):
        at = random.randrange(len(pieces))
        pieces[at : at + random.randint(0, 2)] = [random.choice([*STRAYS, "", *random.sample(pieces, 20)])]
    try:
        assert loaded("".join(pieces)).model.controls.size
    except InputError as error:
        assert str(error).startswith("m.mod") and "\n" not in str(error)


FORMULAS = st.recursive(
    st.sampled_from(["a", "b", "2", "1", "0.5"]),
    lambda inner: (
        st.builds("({}){}({})".format, inner, st.sampled_from("+-*/"), inner)
        | st.builds("-({})".format, inner)
        | st.builds("(a)^({})".format, inner)
    ),
    max_leaves=8,
)


@given(FORMULAS)
def test_reading_tidying_and_printing_keep_the_value(text):
    values, step = {"a": 1.3, "b": 0.7}, 1e-20
    try:
        expected = eval(text.replace("^", "**"), values | {"a": 1.3 + 1j * step})
    except ArithmeticError:
        return
    term = plain_expression(text, Place("", 1))
    if abs(expected) < 1e6 and np.isfinite(evaluate(term, values)):
        assert evaluate(spec_term(text_of(tidy(term))), values) == pytest.approx(expected.real, abs=1e-9)
        slope = sum(slope for leaf, slope in gradient(term, values).items() if leaf.name == "a")
        assert slope == pytest.approx(expected.imag / step, abs=1e-8)


def test_a_small_file_is_solved_without_the_packages_that_take_long_to_import():
    """Its variables are zero in the steady state, one rests, and a price level has a unit root."""
    equations = "z = 0.9*z(-1) + e; u = 0.5*u(-1); x = x(+1) - 2*q + z + u; q = 0.9*q(+1) + x; p = p(-1) + q;"
    write("m.mod", f"var z u x q p; varexo e; model; {equations} end; shocks; var e; stderr 0.01; end;")
    slow = {"scipy.linalg", "scipy.sparse", "scipy.optimize", "pandas", "yaml", "rich", "numba"}
    code = f"import sys, gssa_cli; gssa_cli.solve('m.mod').solution; print({slow} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
