from pathlib import Path

import numpy as np
import pytest
from support import solved, write

import gssa_cli
from gssa_cli.errors import InputError
from gssa_cli.evaluation.simulation import Stream, standard_draws
from gssa_cli.readers.innovations import read_innovations

DRAWS = [[0.5, -1.25], [-0.75, 2.0], [1.5, 0.25]]


@pytest.mark.parametrize(
    "text",
    [
        "0.5,-1.25\n-0.75,2\n1.5,0.25",
        "\ufeffe,u\r\n0.5,-1.25\r\n-0.75,2\r\n1.5,0.25\r\n\r\n",
        "e;u\n0,5;-1,25\n-0,75;2\n1,5;0,25\n;\n",
        "  5.0e-01  -1.25e+00\n -7.5e-01   2.0e+00\n  1.5e+00   2.5e-01\n",
        "0.5\t−1.25\n−0.75\t2\n1.5\t0.25\n",
        ",0,1\n0,0.5,-1.25\n1,-0.75,2\n2,1.5,0.25\n",
        '"","V1","V2"\n"1",0.5,-1.25\n"2",-0.75,2\n"3",1.5,0.25\n',
        'My draws,,\n\ne,u,\n"0.5","-1.25",\n"-0.75","2",\n"1.5","0.25",\n',
    ],
    ids=["plain", "Windows", "decimal commas", "MATLAB", "tabs", "pandas", "R", "spreadsheet"],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_draws_as_programs_save_them(text, encoding):
    Path("draws.csv").write_bytes(text.encode(encoding))
    assert read_innovations(Path("draws.csv"), ["e", "u"]).tolist() == DRAWS


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no rows"),
        ("0.5\n0.7\n", "one column for each of the 2"),
        ("0.5,1.5\n0.7,\n", "line 2, column 2: a number is missing"),
        ("NaN,1.5\n0.7,1.5\n", "line 1, column 1: 'NaN'"),
        ("0.5,1.5\n#N/A,0.5\n", "line 2"),
        ("u,e\n0.5,1.5\n", "model's order"),
        ("0.5,150.5\n", "not a standard normal"),
    ],
)
def test_faulty_draws_are_refused(text, words):
    with pytest.raises(InputError, match=words):
        read_innovations(Path(write("draws.csv", text)), ["e", "u"])


def test_a_pickle_is_never_opened():
    np.save("draws.npy", np.array([{}], dtype=object))
    with pytest.raises(InputError, match="file of numbers"):
        read_innovations(Path("draws.npy"), ["e"])


def test_a_file_of_the_seeds_draws_gives_the_seeds_numbers():
    draws = standard_draws(9, Stream.SOLVING, 600, 2).T
    np.save("draws.npy", draws)
    np.savetxt("draws.csv", draws[:499], delimiter=",")
    found = [
        solved(model="multi-country", seed=9, innovations=name) for name in (None, "draws.npy", "draws.csv")
    ]
    assert found[0].errors == found[1].errors == found[2].errors


def test_too_few_rows_and_draws_that_are_already_scaled():
    np.save("draws.npy", 0.01 * np.random.default_rng(0).standard_normal(498))
    with (
        pytest.warns(gssa_cli.GssaWarning, match="standard normal"),
        pytest.raises(InputError, match="need 499"),
    ):
        solved(innovations="draws.npy")
