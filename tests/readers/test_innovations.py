from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import solved, write

import gssa_cli
from gssa_cli.data.solver_files import read_innovations
from gssa_cli.simulation.paths import Stream, standard_draws
from gssa_cli.support.errors import InputError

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
        "U,E\n-1.25,0.5\n2,-0.75\n0.25,1.5\n",
        "# u e\n-1.25 0.5\n2 -0.75\n0.25 1.5\n",
        '"u" "e"\n"1" -1.25 0.5\n"2" 2 -0.75\n"3" 0.25 1.5\n',
        "date,u,note,e\n1960Q1,-1.25,oil,0.5\n1960Q2,2,,-0.75\n1960Q3,0.25,,1.5\nTotal,1,,1.25\n",
        "2020-01-31,0.5,-1.25\n2020-02-29,-0.75,2\n2020-03-31,1.5,0.25\n",
        "31.01.2020;0,5;-1,25\n29.02.2020;-0,75;2\n31.03.2020;1,5;0,25\n",
        "Jan-20,0.5,-1.25\nFeb-20,-0.75,2\nMar-20,1.5,0.25\n",
        "1960.00,0.5,-1.25\n1960.25,-0.75,2\n1960.50,1.5,0.25\n",
    ],
    ids=lambda text: ascii(text[:16]),
)
@pytest.mark.filterwarnings("ignore:.*left out row 5")
def test_draws_as_programs_save_them(text):
    Path("draws.csv").write_bytes(text.encode("utf-16" if len(text) % 2 else "utf-8"))
    assert read_innovations(Path("draws.csv"), ["e", "u"]).tolist() == DRAWS


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no rows"),
        ("0.5\n0.7\n", "one column for each of the 2"),
        ("0.5,1.5\n0.7,\n", "row 2, column 2: a number is missing"),
        ("NaN,1.5\n0.7,1.5\n", "row 1, column 1: 'NaN'"),
        ("0.5,1.5\n#N/A,0.5\n", "row 2"),
        ("u,x\n0.5,1.5\n", "Use the shocks' names"),
        ("shock_u,shock_e\n0.5,1.5\n", "Use the shocks' names"),
        ("e,u,E,e\n0.5,1.5,0.5,1.5\n", "2 series headed e"),
        ("0.5,1.5\n,\n0.7,0.1\n", "row 2, column 1: a number is missing"),
        ("0.5,1.5\n" * 300 + "0,5,1,5\n", "row 301.*longer"),
        ("0.5,150.5\n", "not a standard normal"),
    ],
)
def test_faulty_draws_are_refused(text, words):
    with pytest.raises(InputError, match=words):
        read_innovations(Path(write("draws.csv", text)), ["e", "u"])


@pytest.mark.parametrize("heading", ["e[2],e[1]", "e2,e1", "E_2,E_1", "e.2.,e.1."])
def test_the_elements_of_a_vector_are_matched_by_name(heading):
    path = Path(write("draws.csv", f"{heading}\n-1.25,0.5\n2,-0.75\n0.25,1.5\n"))
    assert read_innovations(path, ["e[1]", "e[2]"]).tolist() == DRAWS


def test_in_one_column_a_blank_line_is_a_missing_number_unless_all_are_spaced():
    with pytest.raises(InputError, match=r"row 3.*a number is missing"):
        read_innovations(Path(write("draws.csv", "0.5\n0.1\n\n0.7\n")), ["e"])
    assert read_innovations(Path(write("draws.csv", "0,5\n\n-1\n\n")), ["e"]).tolist() == [[0.5], [-1]]


@settings(max_examples=8)
@given(st.sampled_from(",; \t"), st.none() | st.integers(0, 249))
def test_every_digit_is_kept_and_a_fault_is_found_in_its_row(delimiter, faulty):
    draws = np.random.default_rng(faulty or 0).standard_normal((250, 2))
    lines = [delimiter.join(map(repr, row)) for row in draws.tolist()]
    if faulty is None:
        assert (read_innovations(Path(write("draws.csv", "\n".join(lines))), ["e", "u"]) == draws).all()
        return
    lines[faulty] += "x"
    with pytest.raises(InputError, match=f"row {faulty + 1}, column 2"):
        read_innovations(Path(write("draws.csv", "\n".join(lines))), ["e", "u"])


def test_an_empty_first_row_is_never_skipped_silently():
    with pytest.warns(gssa_cli.GssaWarning, match="empty row below its headings"):
        read_innovations(Path(write("draws.csv", "e,u\n,\n0.5,0.1\n")), ["e", "u"])


def test_one_shock_between_dates_and_remarks_in_quotes():
    path = Path(write("draws.csv", '"2020-01-15","0.5","ok"\n"2020-02-15","-1","ok"\n'))
    assert read_innovations(path, ["e"]).tolist() == [[0.5], [-1]]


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
