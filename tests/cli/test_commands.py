import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import jsonschema
import pytest
import yaml
from support import ROOT, SMALL, csv_rows, start_gssa, write

import gssa_cli
from gssa_cli.support.shipped import example_names

SAMPLES = ROOT / "tests/samples/format-1"


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "gssa_cli", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True).stderr.splitlines()
    return {line.split("|")[-1].strip() for line in lines}


def test_help_and_a_refused_spec_import_nothing_heavy():
    for modules in (imported_by("--help"), imported_by("run", write("s.yaml", "model: growth\nT: 2"))):
        assert "typer" in modules and not modules & {"llvmlite.binding", "matplotlib"}


def test_a_run_imports_only_what_it_uses():
    modules = imported_by("run", write("spec.yaml", SMALL))
    unused = {"matplotlib", "pandas", "rich", "distributed", "multiprocessing"}
    assert "scipy" in modules and not modules & unused


def run_with_cache(folder):
    run = start_gssa("run", "spec.yaml", env=os.environ | {"GSSA_CACHE_DIR": str(folder)})
    out, _ = run.communicate()
    assert run.returncode == 0
    return out


@pytest.mark.parametrize(
    ("command", "unused"),
    [
        ("irf", "gssa_cli.spec.schema"),
        ("table", "gssa_cli.solution"),
    ],
)
def test_reading_results_imports_little(command, unused):
    code = "import sys; from gssa_cli.cli import main\ntry: main(sys.argv[1:])\nfinally: print(*sys.modules)"
    where = [] if command == "table" else ["--where", "cell=3d3c13b96809a0f4b8d9", "--periods", "10"]
    arguments = [sys.executable, "-c", code, command, ROOT / "tests/samples/format-1/folder", *where]
    modules = set(subprocess.run(arguments, capture_output=True, text=True, check=True).stdout.split())
    assert "gssa_cli.cli" in modules and not modules & {unused, "scipy.linalg", "pandas"}


def test_a_second_run_compiles_nothing_even_with_another_model_unless_the_cache_is_damaged():
    def cached():
        return {path: path.stat().st_mtime_ns for path in Path("cache").glob("*.bin")}

    write("spec.yaml", SMALL)
    run_with_cache("cache")
    first = cached()
    write("spec.yaml", SMALL | {"model": "rare-disasters", "basis": "legendre"})
    run_with_cache("cache")
    assert len(first) == 1 and cached() == first
    whole = (file := min(first)).read_bytes()
    file.write_bytes(whole[:1000] + bytes(4096) + whole[5096:])
    assert "solved" in run_with_cache("cache") and file.read_bytes() == whole


def test_a_cache_that_cannot_be_written_does_not_stop_a_run():
    assert "solved" in run_with_cache(write("spec.yaml", SMALL))


@pytest.mark.parametrize("name", example_names())
def test_init_writes_a_valid_spec(name, gssa):
    assert gssa("init", name).status == 0
    assert gssa("check", f"{name}.yaml").status == 0


def test_a_built_in_model_runs_by_name(gssa, refusal):
    assert gssa("run", "growth", "--set", "degree=1").status == 0
    assert [row["model"] for row in csv_rows("results/growth/results.csv")] == ["growth"]
    assert "Did you mean 'growth'" in refusal("run", "grwth")


@pytest.mark.parametrize("name", ["x" * 300, "a\0b", "\ud800"], ids=["long", "null", "surrogate"])
def test_a_path_that_no_file_can_have(name, gssa, refusal):
    spec = write("spec.yaml", SMALL)
    for key in ("model", "start", "innovations"):
        assert key in refusal("run", spec, "--set", f"{key}={name}")
    for arguments in (
        ["run", name],
        ["run", spec, "--out", name],
        ["sweep", f"{name}.yaml"],
        ["table", name],
    ):
        assert gssa(*arguments).status == 2
    with pytest.raises(gssa_cli.GssaError):
        gssa_cli.load(name)


def test_init_overwrites_nothing(refusal):
    write("growth.yaml", "mine")
    assert "exists already" in refusal("init") and Path("growth.yaml").read_text() == "mine"


def test_solve_prints_and_saves_nothing(capsys):
    gssa_cli.solve(SMALL)
    assert capsys.readouterr() == ("", "") and not os.listdir()


def test_each_csv_holds_what_python_gives(gssa, growth):
    growth.save("s.json")
    gssa("simulate", "s.json", "--periods", 9, "--seed", 2, "--start", "k=47", "--csv", "simulate.csv")
    gssa("irf", "s.json", "--size", -1, "--pairs", 10, "--csv", "irf.csv")
    gssa("moments", "s.json", "--logs", "--hp", 1600, "--variables", "c,k", "--csv", "moments.csv")

    def column(file, name):
        return [float(row[name]) for row in csv_rows(file)]

    assert column("simulate.csv", "c") == growth.simulate(9, seed=2, start={"k": 47})["c"].tolist()
    assert column("irf.csv", "c") == growth.irf(size=-1, pairs=10)["c"].tolist()
    assert column("moments.csv", "std") == list(
        growth.moments(logs=True, hp=1600, variables=["c", "k"]).std.values()
    )


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("policy", "world_output"),
        ("ergodic", "largest error"),
        ("degrees", "log10 error"),
        ("convergence", "degree 2"),
        ("irf", "one-standard-deviation rise in e[1]"),
        ("cost", "seed=1"),
    ],
)
def test_each_figure(kind, words, gssa):
    source = SAMPLES / ("folder" if kind == "cost" else "solution.json")
    assert (
        gssa("plot", source, "--kind", kind, "--out", "f.svg", *["--shock", "e[1]"] * (kind == "irf")).status
        == 0
    )
    assert words in Path("f.svg").read_text(encoding="utf-8")


def test_figure_formats(gssa, refusal):
    for name, signature in (("f.png", b"\x89PNG"), ("f.pdf", b"%PDF")):
        gssa("plot", SAMPLES / "solution.json", "--kind", "degrees", "--out", name)
        assert Path(name).read_bytes().startswith(signature)
    assert ".png, .pdf or .svg" in refusal("plot", SAMPLES / "solution.json", "--out", "f.doc")


def test_version(gssa):
    assert gssa("--version").out == f"gssa {gssa_cli.__version__}\n"


def test_completion():
    words = {"_GSSA_COMPLETE": "complete_bash", "COMP_WORDS": "gssa init eps", "COMP_CWORD": "2"}
    assert start_gssa(env=os.environ | words).communicate()[0].split() == ["epstein-zin"]


def test_the_schema_accepts_the_shipped_specs_and_not_a_misspelt_key(gssa):
    validator = jsonschema.Draft202012Validator(json.loads(gssa("schema").out))
    assert validator.is_valid(SMALL | {"kappa": 1e7, "sweep": {"T": [1]}, "cases": [{"parameters.rho": 0}]})
    documents = [
        yaml.safe_load(path.read_text(encoding="utf-8")) for path in (ROOT / "configs").rglob("*.yaml")
    ]
    specs = [document for document in documents if not {"equations", "maximize", "agents"} & set(document)]
    assert len(specs) > 25 and [spec for spec in specs if not validator.is_valid(spec)] == []
    assert not validator.is_valid(SMALL | {"kappa": "large"})
    assert not validator.is_valid(SMALL | {"degre": 1}) and not validator.is_valid(SMALL | {"basis": "x"})


def on_a_terminal(**variables):
    ours, theirs = pytest.importorskip("pty").openpty()
    environment = {key: value for key, value in os.environ.items() if key != "NO_COLOR"} | {"TERM": "xterm"}
    command = [sys.executable, "-m", "gssa_cli", "run", "spec.yaml"]
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment | variables):
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while more := os.read(ours, 4096):
                shown += more
    os.close(ours)
    return shown


def test_colour_and_progress_are_for_terminals_only():
    endless = {"solver": "damped", "damping": 1e-6, "tolerance": 1e-14, "max_iterations": 10**6}
    write("spec.yaml", SMALL | endless | {"time_limit": 2})  # only long work gets a bar
    coloured = on_a_terminal()
    assert b"\x1b[31m" in coloured and b", step " in coloured
    write("spec.yaml", SMALL | {"max_iterations": 3})
    assert b"\x1b" not in on_a_terminal(NO_COLOR="1")
    assert "\x1b" not in "".join(start_gssa("run", "spec.yaml").communicate())
