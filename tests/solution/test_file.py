import json
import shutil
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from saved_kinds import KINDS, KINDS_OF_FORMAT, simulated_numbers, solution_of
from support import GROWTH, ROOT, csv_rows, solved, write

import gssa_cli
from gssa_cli.solution.solution import Solution, economy_of
from gssa_cli.solution.storage import checksum, decode_solution, encode_solution

SAMPLES = ROOT / "tests/samples"
SAMPLE = SAMPLES / "format-1"
SAVED = (SAMPLE / "solution.json").read_bytes()


def test_a_saved_solution_uses_what_it_stored():
    solution = solved(model=write("model.yaml", GROWTH), basis="chebyshev", regressors="logs")
    solution.save("saved.json")
    write("model.yaml", GROWTH.replace("0.36", "0.3"))
    loaded = gssa_cli.load("saved.json")
    assert (loaded.errors, loaded.spec, loaded.steady_state) == (
        solution.errors,
        solution.spec,
        solution.steady_state,
    )
    assert loaded.simulate(20)["c"].tolist() == solution.simulate(20)["c"].tolist()


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_solution_comes_back_as_it_was_saved(kind):
    solution = solution_of(kind)
    solution.save("saved.json")
    loaded = gssa_cli.load("saved.json")
    for name in ("degree", "errors", "root", "constraints", "spec"):
        assert getattr(loaded, name) == getattr(solution, name)
    assert simulated_numbers(loaded) == simulated_numbers(solution)
    loaded.save("again.json")
    assert Path("again.json").read_bytes() == Path("saved.json").read_bytes()
    assert json.loads(Path("saved.json").read_bytes())["version"] == 4


def test_a_solution_of_format_1_gives_the_numbers_that_it_gave_when_saved():
    path = gssa_cli.load(SAMPLE / "solution.json").simulate(5, variables=["k_next", "lambda", "world_output"])
    then = np.loadtxt(SAMPLE / "simulation.csv", delimiter=",", skiprows=1)[:, 1:]
    assert np.column_stack(list(path.values())) == pytest.approx(then, rel=1e-12)


@pytest.mark.parametrize("sample", sorted(SAMPLES.iterdir()), ids=lambda sample: sample.name)
def test_a_saved_folder_opens_whole_and_is_not_harmed_by_a_new_run(sample, gssa):
    shutil.copytree(sample / "folder", "folder")
    rows = csv_rows("folder/results.csv")
    assert gssa("table", "folder").out == (sample / "table.txt").read_text(encoding="utf-8")
    assert gssa("run", write("new.yaml", "model: growth\ndegree: 1"), "--out", "folder").status == 0
    assert [{key: row[key] for key in rows[0]} for row in csv_rows("folder/results.csv")[:-1]] == rows
    for row in rows:
        if row["status"] == "solved":
            assert gssa_cli.load(Path("folder", row["solution"])).errors.mean == float(row["mean_error"])


@pytest.mark.parametrize(
    ("version", "kind"),
    [(version, kind) for version, kinds in KINDS_OF_FORMAT.items() for kind in kinds],
)
def test_a_later_format_gives_the_numbers_that_it_gave_when_saved(version, kind):
    then = json.loads((SAMPLES / f"format-{version}/simulations.json").read_bytes())[kind]
    now = simulated_numbers(gssa_cli.load(SAMPLES / f"format-{version}/{kind}.json"))
    for name, series in then.items():
        assert np.array(now[name]) == pytest.approx(np.array(series), rel=1e-9, abs=1e-12)


def test_a_grid_with_an_axis_for_a_draw_gives_the_numbers_that_it_gave_when_saved():
    found = gssa_cli.load(SAMPLES / "format-4/draw-by-age.json").simulate(2)["c"]
    assert found == pytest.approx([1.5103050697356508, 1.4519561822522067], rel=1e-9)


def test_a_risky_return_beside_a_chain_is_saved_with_the_states_of_its_model():
    """Its first-order conditions have one more state, for the return."""
    then = gssa_cli.load(SAMPLES / "format-4/drawn-return.json")
    model = """
horizon: 2
chains: [{values: {y: [0.5, 1.5]}, transition: [[0.9, 0.1], [0.1, 0.9]]}]
shocks: {r: {values: [0.8, 1.3], probabilities: [0.5, 0.5]}}
states: {w: r*a}
initial: {w: 2}
controls: [a]
definitions: {c: w + y - a}
maximize: {V: "log(c) + 0.96*E[V(+1)]"}
subject_to: [c > 0, a >= 0]
"""
    gssa_cli.solve({"model": write("model.yaml", model)}).solution.save("now.json")
    for solution in (then, gssa_cli.load("now.json")):
        assert solution.simulate(4)["c"] == pytest.approx([2.457, 1.856, 1.559, 1.724], abs=1e-3)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (SAVED[: len(SAVED) // 2], "truncated"),
        (b"", "truncated"),
        (SAVED.replace(b'"version": 1', b'"version": 5'), "newer format version 5"),
        (SAVED.replace(b"0.36", b"0.37"), "checksum"),
        (GROWTH.encode(), "not a saved solution"),
        (b"[" * 100_000, "not a saved solution"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_solution_is_refused_by_name(data, words, refusal):
    Path("saved.json").write_bytes(data)
    message = refusal("simulate", "saved.json")
    assert "saved.json" in message and words in message


@given(st.integers(0, len(SAVED) - 1), st.binary(max_size=4), st.integers(0, 4))
def test_any_damage_to_the_bytes_is_refused_or_harmless(place, inserted, dropped):
    with suppress(gssa_cli.GssaError):
        saved = decode_solution(SAVED[:place] + inserted + SAVED[place + dropped :], "saved.json")
        assert (
            saved.approximation.policy.B.T.tolist() == json.loads(SAVED)["content"]["policy"]["coefficients"]
        )


def places(value):
    keys = value if isinstance(value, dict) else range(min(len(value), 2)) if isinstance(value, list) else []
    return [place for key in keys for place in [(value, key), *places(value[key])]]


ODD = [
    None,
    True,
    -1,
    0,
    3,
    10**30,
    1e308,
    float("nan"),
    "",
    "k",
    "__import__('os')",
    [],
    [[]],
    [7],
    {},
    {"k": 1},
]


@cache
def saved_text(kind):
    return SAVED if kind == "format-1" else encode_solution(economy_of(solution_of(kind)))


@pytest.mark.parametrize("kind", ["format-1", *KINDS])
@given(st.randoms(use_true_random=True), st.sampled_from([*ODD, "removed"]))
def test_any_content_with_a_valid_checksum_gives_a_solution_or_our_error(kind, random, value):
    document = json.loads(saved_text(kind))
    content = document["content"]
    # The compiled machine trusts the policy, so half of the damage goes there.
    parent, key = random.choice(places(random.choice([content, content["policy"]])))
    if value == "removed":
        del parent[key]
    else:
        parent[key] = value
    document["checksum"] = checksum(content)
    with suppress(gssa_cli.GssaError), warnings.catch_warnings():
        warnings.simplefilter("ignore", gssa_cli.GssaWarning)
        solution = Solution(decode_solution(json.dumps(document).encode(), "saved.json"))
        assert all(len(series) == 3 for series in solution.simulate(3).values())
        assert all(len(series) == 1 for series in solution.evaluate(**solution.steady_state).values())
