import pytest
from dynare_files import edited, loaded, parameters, refused
from support import write

from gssa_cli.dynare.macro_values import Macros, as_text, parse_macro


@pytest.mark.parametrize(
    ("expression", "text"),
    [
        ("1 + 2*3^2", "19"),
        ("-2^2", "-4"),
        ("1/4", "0.25"),
        ("2:5-1", "[2, 3, 4]"),
        ("5:-2:0", "[5, 3, 1]"),
        ('"a" + (string) (3 + 4)', "a7"),
        ('"north"[2:3]', "or"),
        ('["a", "b", "c"] - ["b"]', "[a, c]"),
        ("[1, 2] | [2, 3] & [3]", "[1, 2, 3]"),
        ('[1, 2] * ["x"]', "[(1, x), (2, x)]"),
        ("[i^2 for i in 1:5 when mod(i, 2) == 1]", "[1, 9, 25]"),
        ("[i in 1:4 when i > 2]", "[3, 4]"),
        ("[a + b for (a, b) in (1:2)^2]", "[2, 3, 3, 4]"),
        ('!defined(x) || x == 1 && "a" in ["b"]', "true"),
        ("length([]) + sum(1:4) // a comment", "10"),
    ],
)
def test_expressions(expression, text):
    assert as_text(Macros().value(parse_macro(expression))) == text


SWITCHED = """\
@#define country = "small"
@#ifndef steps
  @#define steps = 3
@#endif
@#define half(x) = x/2
@#if country == "large"
rho = 0.1;
@#elseif country == "small"
rho = 0
  @#for i in 1:steps \\\\
      when i != 2
  + @{half(i)}/10
  @#endfor
;
@#else
@#error "no such country"
@#endif"""


def test_directives_and_the_specs_defines():
    text = edited("rho = 0.9;", SWITCHED)
    assert parameters(text)["rho"] == pytest.approx(0.2)
    assert parameters(text, defines={"steps": "4"})["rho"] == pytest.approx(0.4)
    assert parameters(text, defines={"country": "large"})["rho"] == 0.1
    assert "line 21: the file stops itself with @#error: no such" in refused(text, defines={"country": "x"})
    assert "Did you mean 'steps'?" in refused(text, defines={"step": "4"})


def test_messages_give_the_line_before_expansion():
    text = edited("rho = 0.9;", SWITCHED, "c + k =", "c + kk =")
    assert "m.mod, line 26: 'kk' is not declared. Did you mean 'k'?" in refused(text)
    write("parts/values.inc", "\n\nrho = 0.9 +;")
    assert "values.inc, line 3" in refused(
        edited("rho = 0.9;", '@#includepath "parts"\n@#include "values.inc"')
    )


def test_every_included_file_counts_as_read():
    write("values.inc", "rho = 0.5;")
    assert "rho = 0.5;" in loaded(edited("rho = 0.9;", '@#include "values.inc"')).texts


@pytest.mark.parametrize(
    ("macros", "cause"),
    [
        ('@#include "m.mod"', "include itself"),
        ('@#include "absent.inc"', "not found"),
        ("@#for i in 1:1e12\n@#endfor", "limit"),
        ("@#define x = (1:900)^9", "limit"),
        ('@#define x = "ab"\n@#for i in 1:90\n@#define x = x + x\n@#endfor', "limit"),
        ("@#define x = [1]\n@#for i in 1:90\n@#define x = [x, x]\n@#endfor", "limit"),
        ("@#define f(x) = f(x)\n@{f(1)}", "calls itself"),
        ("@#define x = " + "(" * 5000, "limit"),
        ("@#for 1 in 1:2\n@#endfor", "is a name"),
        ("@#if 1", "never closed"),
        ("@#endfor", "no @#for"),
        ('@{"a" - 1}', "cannot be applied"),
        ("@#if habit\n@#endif", "under `defines`"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(macros, cause):
    assert cause in refused(edited("rho = 0.9;", f"rho = 0.9;\n{macros}"))
