import codecs
from pathlib import Path

import pytest
from support import GROWTH, csv_rows, write

from gssa_cli.spec.cell import Cells
from gssa_cli.spec.grid import read_grid


def cells(text, *overrides):
    return list(Cells(read_grid(write("spec.yaml", f"model: growth\n{text}"), overrides)))


def columns(text, *overrides):
    (cell,) = cells(text, *overrides)
    return cell.columns


@pytest.mark.parametrize(
    ("key", "text", "number"),
    [
        ("tolerance", "1e-5", 1e-5),
        ("kappa", "1.0e5", 1e5),
        ("kappa", '"1E+5"', 1e5),
        ("T", "1e4", 10_000),
        ("T", "10_000", 10_000),
        ("seed", "010", 10),
        ("parameters.rho", "-.5", -0.5),
        ("parameters.sigma", "1e-5", 1e-5),
    ],
)
def test_numbers_in_a_key_a_sweep_and_an_override(key, text, number):
    assert columns(f"{key}: {text}")[key] == number
    assert columns(f"sweep: {{{key}: [{text}]}}")[key] == number
    assert columns("", f"{key}={text}")[key] == number


@pytest.mark.parametrize(
    ("loose", "canonical"),
    [
        ("regression: RLS-Tikhonov", "regression: rls-tikhonov"),
        ("regression: rls_tikhonov", "regression: rls-tikhonov"),
        ("integration: q(10)", "integration: Q(10)"),
        ("integration: Q10", "integration: Q(10)"),
        ("integration: MC (1)", "integration: MC(1)"),
        ("integration: m2", "integration: M2"),
        ("basis: Hermite", "basis: hermite"),
        ("κ: 1e7", "kappa: 1e7"),
        ("solver: Damped\nξ: 0.5", "solver: damped\ndamping: 0.5"),
        ("regression: rlad-dp\nη: 1", "regression: rlad-dp\neta: 1"),
        ("normalize: no", "normalize: false"),
        ("T: &periods 500\ntest: {T: *periods}", "T: 500\ntest.T: 500"),
    ],
)
def test_spellings(loose, canonical):
    assert cells(loose)[0].key == cells(canonical)[0].key


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.encode("cp1252"),
        lambda text: f"---\n{text}...\n".encode(),
    ],
    ids=["BOM", "CRLF", "UTF-16", "UTF-16 without BOM", "Windows-1252", "document marks"],
)
def test_specs_and_models_as_they_are_saved(save):
    folder = Path("mes données")
    folder.mkdir()
    (folder / "modèle 1.yaml").write_bytes(save(GROWTH))
    (folder / "spec.yaml").write_bytes(save("model: modèle 1.yaml\nT: 500\n"))
    found, (clean,) = Cells(read_grid(folder / "spec.yaml")).only, cells("T: 500")
    assert found.source == clean.source and found.columns == clean.columns | {"model": "modèle 1.yaml"}


BOMB = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]\n" for i in range(12)
)
THOUSAND = list(range(1, 1001))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("parameters:\n  beta: 0,99", ["line 3", "beta", "0,99", "0.99"]),
        ("parameters: {beta: 0,99}", ["line 2", "beta", "0.99"]),
        ("T: 10,000", ["line 2", "T", "without a comma"]),
        ("test:\n\tT: 5", ["line 3", "tab"]),
        ("degree: 2\nT: 50\ndegree: 3", ["line 4", "line 2", "twice"]),
        ("kappa: 10\nκ: 100", ["line 3", "line 2", "twice"]),
        ("degre: 3", ["line 2", "degre", "Did you mean 'degree'"]),
        ("swep: {T: [50]}", ["line 2", "Did you mean 'sweep'"]),
        ("parameters: {gama: 2}", ["line 2", "Did you mean 'gamma'"]),
        ("regression: rls-tsdv", ["line 2", "Did you mean 'rls-tsvd'"]),
        ("degree: 2.5", ["line 2", "whole number"]),
        ('label: "\\ud800"', ["line 2", "no character"]),
        ('innovations: "C:\\Users\\me\\draws.csv"', ["line 2", "single quotes"]),
        ('innovations: "data\\new.csv"', ["line 2", "single quotes"]),
        ("seed: " + "9" * 400, ["line 2", "seed"]),
        ("T: " + "9" * 300, ["line 2", "T"]),
        ("parameters: {gamma: " + "9" * 400 + "}", ["line 2", "gamma"]),
        ("degree: 0", ["line 2", "degree", "'0'"]),
        ("parameters: {beta: .nan}", ["line 2", "beta"]),
        ("parameters: {beta: __import__('os')}", ["line 2", "not a function"]),
        ("T: !!python/object/apply:os.getpid []", ["line 2", "not supported"]),
        ("degree: 5\nT: 20", ["line 3", "21 coefficients", "degree: 4"]),
        ("sweep: {T: 5}", ["line 2", "list"]),
        ("sweep: {T: [50, 60]}\ncases: [{T: 70}]", ["line 3", "both"]),
        ("sweep: {degree: [1, 2, 99]}", ["line 2", "30"]),
        (f"sweep: {{T: {THOUSAND}, seed: {THOUSAND}, kappa: {THOUSAND}}}", ["1,000,000,000", "100,000"]),
        (BOMB, ["limit of 200,000"]),
        ("T: " + "[" * 10_000 + "]" * 10_000, ["limit of 20"]),
        ("#" * 2_000_001, ["limit of 2,000,000"]),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_faulty_spec_is_refused_before_anything_is_written(text, words, refusal):
    message = refusal("sweep", write("spec.yaml", f"model: growth\n{text}"))
    assert [word for word in ["spec.yaml", *words] if word not in message] == []
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("degree: 2", "model: this is required"),
        ("model: grwth", "Did you mean 'growth'"),
        ("model: multi-country\nparameters: {N: 30}\ndegree: 1\nintegration: Q(10)", "1e30 nodes.*Use M2"),
        ("model: multi-country\nparameters: {N: 50}\ndegree: 9", "4,263,421,511,271 coefficients.*degree: 2"),
        ("model: growth\nsweep: {seed: [1, 2]}", "gssa sweep"),
    ],
)
def test_other_refusals(text, words, refusal):
    message = refusal("run", write("spec.yaml", text))
    assert all(word in message for word in words.split(".*"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("regression: ols\nkappa: 1e7", "`kappa` has no effect with regression: ols"),
        ("damping: 0.5", "`damping` has no effect"),
        ("regression: ols\nsweep: {eta: [1, 2]}", "changes nothing"),
        ("sweep: {parameters.gamma: [1, 1.0]}", "Each runs once"),
        ("test: {integration: Q(1)}", "weak check"),
    ],
)
def test_a_setting_without_effect_is_never_silent(text, words, gssa):
    ran = gssa("sweep", write("spec.yaml", f"model: growth\n{text}"), "--dry-run")
    assert ran.status == 0 and words in ran.err and "1 cell(s)" in ran.err


def test_values_with_commas_of_their_own_stay_whole_in_a_list():
    found = cells(
        "sweep: {integration: [Q(3,5), M1], regressors: ['logs(k)', logs(k, a)]}", "model=multi-country"
    )
    assert [cell.columns["integration"] for cell in found] == ["Q(3,5)", "Q(3,5)", "M1", "M1"]
    assert [cell.settings.logs for cell in found[:2]] == [(True, True, False, False), (True,) * 4]


def test_given_points_are_part_of_the_key():
    keys = {cells(f"test: {{points: {write('p.csv', text)}}}")[0].key for text in ("k,a\n40,1", "k,a\n41,1")}
    assert len(keys) == 2


def test_close_values_are_two_cells():
    assert len({cell.key for cell in cells("sweep: {parameters.beta: [0.99, 0.9900001]}")}) == 2


def test_cases_are_crossed_with_the_grid_and_an_override_is_final():
    text = "sweep: {T: [50, 60], seed: [1, 2]}\ncases: [{degree: 1}, {degree: 2, basis: legendre}]"
    assert len(cells(text)) == 8
    found = [
        (c.settings.degree, c.settings.sample.T, c.spec.basis) for c in cells(text, "T=70", "basis=ordinary")
    ]
    assert found == [(1, 70, "ordinary")] * 2 + [(2, 70, "ordinary")] * 2


@pytest.mark.parametrize(
    ("solving", "countries", "test"),
    [("MC(1)", 2, "Q(10)"), ("Q(1)", 20, "M2"), ("Q(1)", 21, "M1"), ("M2", 21, "M2"), ("Q(20)", 2, "Q(20)")],
)
def test_the_test_rule_is_never_the_weaker(solving, countries, test):
    found = columns("degree: 1", "model=multi-country", f"parameters.N={countries}", f"integration={solving}")
    assert found["test.integration"] == test


def test_every_key_is_a_column(gssa):
    gssa("run", write("s.yaml", "model: growth\nT: 300"), "--set", "parameters.gamma=2", "--out", "out")
    row = csv_rows("out/results.csv")[0]
    assert (row["parameters.gamma"], row["max_degree"], row["degree"], row["test.T"]) == (
        "2",
        "3",
        "1",
        "10000",
    )
