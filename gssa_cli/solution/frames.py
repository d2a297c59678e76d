"""Results as pandas frames, where pandas is installed."""

from collections.abc import Mapping
from typing import Any

from gssa_cli.model.layout import element_labels
from gssa_cli.numerics import Array
from gssa_cli.support.errors import GssaError


def data_frame(data: Any, **options: Any) -> Any:
    try:
        import pandas
    except ImportError:
        raise GssaError("to_pandas needs pandas. Install it with `pip install pandas`.") from None
    return pandas.DataFrame(data, **options)


def by_label(series: Mapping[str, Array]) -> dict[str, Array]:
    """One series for each scalar, and one for each element of a vector."""
    columns = {}
    for name, values in series.items():
        if values.ndim == 1:
            columns[name] = values
        else:
            columns.update(zip(element_labels(name, values.shape[1]), values.T, strict=True))
    return columns


class Series(dict[str, Array]):
    """Arrays by name, of shape (points,), or (points, N) for a vector."""

    def to_pandas(self) -> Any:
        """A row for each point, and a column for each scalar and each element of a vector."""
        return data_frame(by_label(self))
