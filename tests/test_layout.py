"""Imports point one way: a package uses only those before it."""

import ast
import re
from graphlib import TopologicalSorter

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


def test_no_modules_import_each_other_in_a_circle():
    """A package's __init__ may gather its modules, and so is left out. So are imports inside functions."""
    uses = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): [
            name
            for node in ast.parse(path.read_text(encoding="utf-8")).body
            if isinstance(node, ast.ImportFrom)
            for name in (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
        ]
        for path in FILES
    }
    assert len(list(TopologicalSorter(uses).static_order())) > len(FILES)


def test_the_architecture_names_files_that_exist():
    names = re.findall(r"`([\w/]+(?:\.py|/))`", (ROOT / "docs/architecture.md").read_text(encoding="utf-8"))
    paths = [f"/{path.relative_to(ROOT).as_posix()}" for path in [*FILES, *ROOT.glob("[bdrt]*/*.py")]]
    assert [name for name in names if not any(f"/{name}" in path for path in paths)] == []
