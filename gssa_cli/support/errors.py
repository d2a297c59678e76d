"""The errors that gssa raises, and helpers for wording them."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import NoReturn

Key = tuple[str | int, ...]


class GssaError(Exception):
    """The base of every error that gssa raises."""


class GssaWarning(UserWarning):
    """Something that does not stop the work, but that the user should know."""


class InputError(GssaError):
    """Bad input, for which a command ends with status 2. `key` is its place in a spec or model."""

    def __init__(self, message: str, key: Key = ()) -> None:
        super().__init__(message)
        self.key = key


class WriteDenied(InputError):
    """A file that may not be written. On Windows, that includes one that another program has open."""


class SolveError(GssaError):
    """A solve or a simulation that failed. `status` is the kind of failure, and `advice` what to try."""

    def __init__(self, message: str, status: str = "diverged", advice: str = "") -> None:
        super().__init__(f"{message}. {advice}" if advice else message)
        self.status, self.advice = status, advice


@contextmanager
def at_key(*key: str | int) -> Iterator[None]:
    """Gives this key to any InputError raised inside that has none."""
    try:
        yield
    except InputError as error:
        error.key = error.key or key
        raise


def refuse(place: object, problem: str) -> NoReturn:
    """Refuses bad input, with the place in a file where it stands."""
    raise InputError(f"{place}: {problem.strip()}")


def nearest(name: str, options: Iterable[str]) -> str | None:
    """Gives the option that `name` may be a misspelling of."""
    from difflib import get_close_matches

    by_lower_case = {option.lower(): option for option in options}
    matches = get_close_matches(name.lower()[:100], by_lower_case, n=1)
    return by_lower_case[matches[0]] if matches else None


def suggest(name: str, options: Iterable[str]) -> str:
    """Gives a sentence with the nearest valid name, or with the valid names when none is near."""
    names = list(options)
    if (near := nearest(name, names)) is not None:
        return f"Did you mean '{near}'?"
    return f"Choose from: {shorten(', '.join(names), 300)}." if names else "None is declared."


def shorten(text: object, width: int = 70) -> str:
    whole = str(text)
    return whole if len(whole) <= width else whole[: width - 3] + "..."


def check_names(names: Iterable[str], known: Collection[str], section: str, what: str) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"'{shorten(name)}' is not {what}. {suggest(name, known)}", (section, name))
