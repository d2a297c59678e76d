"""No command writes over one of its inputs, or over an edited file without a copy."""

import os
import warnings
from pathlib import Path

import pytest
from support import SMALL, write

from gssa_cli import GssaWarning
from gssa_cli.support.files import retire, write_text

AR = {
    "parameters": {"rho": 0.8},
    "shocks": {"e": {"std": 1}},
    "states": {"z": "rho*z + e"},
    "controls": ["y"],
    "equations": ["y = 2 + z"],
    "steady_state": {"z": 0, "y": 2},
}


def copies(folder="."):
    return sorted(path.read_text() for path in Path(folder, "earlier").glob("*"))


@pytest.mark.parametrize("output", ["d.csv", "sub/../d.csv", "link.csv", "spec.yaml", "ar.yaml"])
def test_an_input_is_never_an_output(gssa, output):
    write("ar.yaml", AR), write("d.csv", "y\n2\n2.5\n1.5\n"), Path("sub").mkdir()
    os.link("d.csv", "link.csv")
    spec = write("spec.yaml", {"model": "ar.yaml", "degree": 1, "data": {"file": "d.csv"}})
    before = Path(output).read_text()
    ran = gssa("filter", spec, "--csv", output)
    assert ran.status == 2 and "is an input" in ran.err and Path(output).read_text() == before


def test_the_spec_may_say_that_rows_are_in_order(gssa):
    write("ar.yaml", AR), write("d.csv", "season,y\nWinter,2\nSpring,2.5\nSummer,1.5\n")
    spec = write("spec.yaml", {"model": "ar.yaml", "degree": 1, "data": {"file": "d.csv"}})
    assert "data.dates" in gssa("filter", spec).err
    assert gssa("filter", spec, "--set", "data.dates=none").status == 0


def test_an_edited_output_is_copied_and_an_untouched_one_is_not(gssa):
    spec = write("spec.yaml", SMALL | {"path": {"start": {"k": 30}}})
    assert gssa("path", spec, "--out", "out").status == 0
    assert gssa("path", spec, "--set", "path.start.k=31", "--out", "out").status == 0
    assert not copies("out")
    write("out/path.csv", "my notes")
    assert "A copy is in" in gssa("path", spec, "--out", "out").err and copies("out") == ["my notes"]


def test_without_a_cache_every_change_is_copied(monkeypatch):
    monkeypatch.setenv("GSSA_CACHE_DIR", str(Path(write("file", ""), "below").absolute()))
    with warnings.catch_warnings(action="ignore"):
        for text in ("first", "first", "second"):
            write_text(Path("out.txt"), text)
    assert copies() == ["first"]


def test_a_stale_output_is_removed_and_an_edited_one_copied():
    write_text(Path("own.json"), "own")
    retire(Path("own.json"))
    with pytest.warns(GssaWarning):
        retire(Path(write("edited.json", "edited")))
    assert not list(Path().glob("*.json")) and copies() == ["edited"]
