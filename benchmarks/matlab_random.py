"""Every operator and function of the MATLAB that gssa follows, on random arguments, beside Octave.

    python -m benchmarks.matlab_random [--seed SEED] [--count N] [--save FILE]

gssa may leave a result unknown, but one that it gives must have Octave's class, shape and values. The exit
status is 1 if some differs, or if a function was never compared. `--save` keeps the answers for the tests.
"""

import argparse
import json
import random
import re
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import dynare_runs
from gssa_cli.dynare.macros import Folder
from gssa_cli.dynare.matlab import library, values
from gssa_cli.dynare.matlab.session import Session
from gssa_cli.dynare.syntax.matlab import parse_matlab_file

# Capitals stand for arguments: Any, Square, Vector, Number, Index, Text, Cells of texts, Rows of text.
CALLS = {
    "(A)": """abs all any cov cumprod cumsum det diag diff double exp find imag isempty isfinite isinf isnan
        isreal length log max mean min nnz norm num2cell numel prod real size sort sqrt std sum var
        erf erfc log10 log2 sign round floor ceil sin cos tan atan tanh""",
    "(A,A)": "max min mod rem kron isequal ismember power",
    "(A,I)": "all any cumsum find mean norm prod size sum repmat",
    "(A,[],I)": "max min reshape",
    "(S)": "det inv",
    "(I,I)": "zeros ones eye cell NaN nan Inf inf true false pi",
    "(N)": "num2str int2str eps",
    "(N,N)": "mod rem",
    "(N,I)": "num2str",
    "(N,N,I)": "linspace",
    "(T)": "deblank strtrim char cellstr length size isempty double",
    "(T,T)": "strcmp strcat strfind char fullfile",
    "(T,C)": "strcmp strmatch ismember varlist_indices",
    "(T,C,I)": "strncmp",
    "(T,T,T)": "strrep",
    "(C)": "char strtrim cellstr numel",
    "(R)": "size length numel cellstr",
}
FORMS = [
    *(f"A {sign} A" for sign in library.OPERATORS if not sign.isalpha() and "'" not in sign),
    *"""-A ~A +A A' A.' [A,A] [A;A] N:N/4:N 0:0.1:I/10 S^I S\\S A(I) A(I,:) A(:) A(end) A(:,I) V(V>N)
    V((V>N)') V([true,false]) V([V>9,true]) R(I,:) T(I) C{I} strmatch(T,R) sort(abs(eig(S)))
    abs(max(eig(S))) eps
    chol(S'*S+eye(2)) sort(abs(roots(V))) cell2mat(num2cell(A)) str2double(num2str(N)) sprintf('%d_%s',I,T)
    sprintf('%.3f|%g',N,N) sprintf('%d',N) isfield(struct('ab',N),C) fieldnames(struct('b',N,'a',T))
    fzero(@(r)(r-N)*(r-N)*(r-N),N) fzero(@(r)exp(r)-I,N) fzero(@(r)r^3-N,[-9,9]) integral(@(r)exp(r/I),N,N)
    fsolve(@(r)r^3+r-N,N,optimset('TolFun',1e-14,'TolX',1e-14))""".split(),  # noqa: SIM905
    *(name + arguments for arguments, names in CALLS.items() for name in names.split()),
]
STATEMENTS = ["x = A; x(I) = N;", "x = A; x(I,:) = A;", "x = V > N; x(I) = true;", "[y, x] = max(A);"]
STATEMENTS += ["[y, x] = sort(A);", "[y, x] = ismember(A, V);", "[y, x] = size(A);", "x = {}; x{I} = T;"]
TEXTS = ["'a'", "'ab'", "'ab '", "' b'", "'aba'", "'aa'", "'beta'"]
NOT_IN_OCTAVE = {"optimoptions", "isoctave", "matlab_ver_less_than", "user_has_matlab_license"}
DESCRIBE = """
function found = describe(x)
    if iscell(x), items = cellfun(@describe, x(:)', 'UniformOutput', false);
    else, items = sprintf('%.17g ', [real(double(x(:)))'; imag(double(x(:)))']); end
    found = {class(x), size(x), items};
end
"""


def argument(kind: str, draw: random.Random) -> str:
    def number() -> str:
        return str(draw.choice([draw.randint(-3, 4), round(draw.uniform(-3, 3), draw.choice([1, 1, 6]))]))

    def matrix(rows: int, columns: int) -> str:
        unusual = draw.choice([[]] * 6 + [["NaN"], ["Inf"], ["sqrt(-2)"]])
        lines = (
            ",".join(draw.choice([number(), number(), *unusual]) for _ in range(columns)) for _ in range(rows)
        )
        return f"[{';'.join(lines)}]"

    def text() -> str:
        return draw.choice(TEXTS)

    shape = draw.choice([(1, 1), (1, 1), (1, 2), (2, 1), (2, 2), (2, 2), (1, 3), (3, 2)])
    return {
        "A": draw.choice([f"({matrix(*shape)})"] * 6 + [f"({matrix(*shape)}>0)", "([])", f"({number()})"]),
        "S": f"({matrix(2, 2)})",
        "V": f"({matrix(*draw.choice([(1, 3), (3, 1)]))})",
        "N": f"({number()})",
        "I": str(draw.randint(1, 3)),
        "T": f"({text()})",
        "C": f"({{{draw.choice(',;').join(draw.sample(TEXTS, 2))}}})",
        "R": f"char({text()},{text()},{text()})",
    }[kind]


def cases(seed: int, count: int) -> list[str]:
    """Write so many statements of each form, which leave their result in x."""
    draw, written = random.Random(seed), []
    for form in [*(f"x = {form};" for form in FORMS), *STATEMENTS] * count:
        names: list[str] = []

        def named(match: re.Match[str], names: list[str] = names) -> str:
            names.append(f"a{len(names)} = {argument(match[0], draw)};")
            return f"a{len(names) - 1}"

        statement = re.sub(r"\b[ASVNITCR]\b", named, form)
        written.append(" ".join([*names, statement]))
    return written


def octaves(statements: list[str]) -> list[Any]:
    """Return Octave's class, shape and values for each, or None where it fails."""
    lines = [f"1; addpath {dynare_runs.DYNARE}; warning('off', 'all');", DESCRIBE]
    lines += [
        f"clear x; try, {x} disp(['@' jsonencode(describe(x))]); catch, disp('@null'); end"
        for x in statements
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "all_cases.m").write_text("\n".join(lines))
        ran = subprocess.run(
            ["octave-cli", "all_cases.m"], cwd=folder, capture_output=True, text=True, check=True
        )
    return [json.loads(line[1:]) for line in ran.stdout.splitlines() if line.startswith("@")]


def ours(statement: str) -> Any:
    """Return the value that gssa gives x, or None if it is unknown."""
    session = Session(Folder(Path("absent", "case.mod")))
    with np.errstate(all="ignore"):
        session.run(parse_matlab_file("case.m", statement).script)
    try:
        return values.plain(session.variable("x"))
    except values.Doubted:
        return None


def agrees(value: Any, answer: Any) -> bool:
    kind, shape, items = answer
    array = values.as_array(value)
    if not array.size or not np.prod(shape):
        return array.size == np.prod(shape)
    if isinstance(value, values.CellArray) or kind == "cell":
        is_cell = isinstance(value, values.CellArray) and kind == "cell" and list(array.shape) == shape
        return is_cell and all(map(agrees, map(values.plain, array.ravel("F")), items))
    own = (
        "char" if isinstance(value, str | values.Letters) else "logical" if array.dtype == bool else "double"
    )
    theirs = np.array(items.replace("NA", "NaN").split(), float).view(complex).reshape(shape, order="F")
    is_close = (
        array.shape == theirs.shape
        and (
            np.isclose(array, theirs, 1e-7, 1e-9)
            | (~np.isfinite(theirs) & (np.isnan(array) == np.isnan(theirs)) & ~np.isfinite(array))
        ).all()
    )
    return own == kind and bool(is_close)


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=100, help="of each form")
    parser.add_argument("--save", type=Path)
    options = parser.parse_args(arguments)
    dynare_runs.install()
    statements, counts, compared = cases(options.seed, options.count), Counter[str](), dict[str, Any]()
    for statement, answer in zip(statements, octaves(statements), strict=True):
        value = ours(statement) if answer else None
        verdict = "Octave fails" if not answer else "unknown" if value is None else "agrees"
        if verdict == "agrees" and not agrees(value, answer):
            print(f"{statement}\n    gssa {' '.join(repr(value).split())}, Octave {answer}")
            verdict = "differs"
        counts[verdict] += 1
        compared |= {statement: answer} if value is not None else {}
    never = set(library.FUNCTIONS) - NOT_IN_OCTAVE - set(re.findall(r"\w+", " ".join(compared)))
    print(", ".join(f"{count} {verdict}" for verdict, count in counts.most_common()), *sorted(never))
    if options.save:
        options.save.write_text(json.dumps(compared, separators=(",", ":")).replace('],"a', '],\n"a') + "\n")
    return int(bool(never or counts["differs"]))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
