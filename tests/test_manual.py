"""The manual's examples run, and its links lead somewhere."""

import inspect
import re
import runpy
import shlex
from pathlib import Path

import pytest
import typer
from support import ROOT, write

import gssa_cli
from gssa_cli import cli
from gssa_cli.solvers.economy import Economy, SampleSizes
from gssa_cli.spec.schema import Spec

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def quickly(monkeypatch):
    """Workers, pixels and the precision of long simulations take long, and have tests of their own."""

    def in_this_process(self, function, items, if_dead=None):
        return ((position, function(item, 1)) for position, item in enumerate(items))

    monkeypatch.setattr("gssa_cli.runs.pool.Workers.map", in_this_process)
    monkeypatch.setattr("gssa_cli.report.canvas.DOTS_PER_INCH", 20)
    monkeypatch.setattr(Economy, "sample_sizes", SampleSizes(5000))
    monkeypatch.setattr("gssa_cli.solution.welfare.POINTS", 2000)
    monkeypatch.setattr("gssa_cli.solution.welfare.ERGODIC_PERIODS", 1000)


@pytest.mark.parametrize(
    ("page", "made"),
    [
        ("tutorial", ["moments.csv", "irf.pdf", "policy.png", "cost.pdf", "value.pdf"]),
        ("moments", ["risk.png"]),
        ("calibration", ["results/finer/results.csv"]),
        ("policy", ["tax.png", "guidance.png", "events.png", "results/tax/search.png"]),
        ("perturbation", ["results/third/results.csv"]),
        ("choices", ["profiles.png", "defaults.png"]),
        ("agents", ["distribution.png", "policies.png", "incidence.png"]),
        ("sweeps", ["cost.png"]),
        ("commands", ["growth.json"]),
    ],
)
def test_a_page_runs_from_top_to_bottom(page, made, gssa, quickly):
    text = (ROOT / f"docs/{page}.md").read_text(encoding="utf-8")
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "yaml":
            write(block.split()[1], block)
        elif language == "python":
            exec(block, {})
        elif language == "sh":
            for command in block.splitlines():
                ran = gssa(*shlex.split(command)[1:])
                assert ran.status == 0 and "Warning" not in ran.err, (command, ran.err)
    assert all(Path(name).stat().st_size for name in made)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_every_command_and_option_is_documented():
    text = (ROOT / "docs/commands.md").read_text(encoding="utf-8")
    commands = typer.main.get_command(cli._application([])).commands
    options = {name for command in commands.values() for option in command.params for name in option.opts}
    wanted = [*(f"gssa {name}" for name in commands), *(name for name in options if name.startswith("--"))]
    assert [name for name in wanted if not re.search(rf"{name}(?![\w-])", text)] == []


def test_every_key_is_documented():
    text = (ROOT / "docs/spec.md").read_text(encoding="utf-8")
    assert [key for key in Spec.model_fields if f"`{key}" not in text] == []


REFERENCE = runpy.run_path(str(ROOT / "docs/reference.py"))


def test_the_reference_page_is_current():
    assert REFERENCE["page"]() == REFERENCE["PAGE"].read_text(encoding="utf-8"), "run docs/reference.py"


def test_help_describes_every_argument_and_result():
    missing = []
    for name, member in REFERENCE["public_names"]().items():
        text, is_function = inspect.getdoc(member) or "", inspect.isfunction(member)
        wanted = [f"{x}:" for x in inspect.signature(member).parameters if x != "self"] if is_function else []
        wanted += ["Returns:"] if is_function and member.__annotations__["return"] is not None else ["."]
        missing += [(name, part) for part in wanted if part not in text]
    assert missing == []


@pytest.mark.parametrize("name", ["simulate", "moments", "irf", "events"])
def test_the_options_of_a_command_are_the_arguments_of_its_method(name):
    options = {x.name: x.default for x in typer.main.get_command(cli._application([])).commands[name].params}
    arguments = inspect.signature(getattr(gssa_cli.Solution, name)).parameters
    of_the_shell = {"source", "where", "overrides", "csv", "style", "out", "show_shocks"}
    of_the_shell |= {"posterior", *["bands"] * (name == "moments")}  # these are an estimation's methods
    assert options.keys() - of_the_shell == arguments.keys() - {"self"}
    assert all(arguments[x].default == options[x] for x in arguments if options.get(x))
