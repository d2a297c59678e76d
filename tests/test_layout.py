"""Imports point one way: a package uses only those before it."""

import ast

import pytest
from support import ROOT

ORDER = [
    *["version", "support", "numerics", "expressions", "model", "io", "dynare", "data", "policy"],
    *["simulation", "accuracy", "solvers", "solution", "spec", "runs", "transitions", "calibration"],
    *["report", "estimation", "api", "cli", "__init__", "__main__"],
]
PACKAGE = ROOT / "gssa_cli"
FILES = sorted(PACKAGE.rglob("*.py"))


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        modules = []
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            modules = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            modules = [alias.name for alias in node.names]
        yield from (module.split(".")[1] for module in modules if module.startswith("gssa_cli."))


def package_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


@pytest.mark.parametrize("package", sorted({package_of(path) for path in FILES}))
def test_a_package_imports_only_those_before_it(package):
    allowed = ORDER[: ORDER.index(package) + 1]
    files = [path for path in FILES if package_of(path) == package]
    assert [
        (path.name, used) for path in files for used in imported_packages(path) if used not in allowed
    ] == []
