"""Named scalars and vectors as the rows of an array."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from gssa_cli.numerics import Array


class Layout:
    """Where named scalars and vectors lie along the first axis of an array."""

    def __init__(self, lengths: Mapping[str, int | None]) -> None:
        self.lengths = dict(lengths)
        self.rows: dict[str, slice] = {}
        self.size = 0
        for name, length in lengths.items():
            self.rows[name] = slice(self.size, self.size + (length or 1))
            self.size += length or 1

    def __iter__(self) -> Iterator[str]:
        return iter(self.rows)

    def __contains__(self, name: object) -> bool:
        return name in self.rows

    @cached_property
    def labels(self) -> list[str]:
        """A name for each row. Elements of a vector count from 1: k[1], k[2]."""
        return [label for name, length in self.lengths.items() for label in element_labels(name, length)]

    def mask(self, names: Iterable[str]) -> Array:
        mask = np.zeros(self.size, dtype=bool)
        for name in names:
            mask[self.rows[name]] = True
        return mask

    def names_in(self, mask: Array) -> list[str]:
        return [name for name, rows in self.rows.items() if mask[rows.start]]

    def stack(self, values: Sequence[Array], *shape: int) -> Array:
        """Gives one array (rows × shape) from a value for each name, each broadcast as needed."""
        result = np.empty((self.size, *shape))
        for rows, value in zip(self.rows.values(), values, strict=True):
            result[rows] = value
        return result

    def unstack(self, array: Array) -> dict[str, Array]:
        """Gives (rows × ...) as (...) for each scalar and (... × N) for each vector."""
        return {
            name: np.moveaxis(array[rows], 0, -1) if self.lengths[name] else array[rows.start]
            for name, rows in self.rows.items()
        }


def element_labels(name: str, length: int | None) -> list[str]:
    return [f"{name}[{i + 1}]" for i in range(length)] if length else [name]
