"""Options that several commands share."""

from enum import StrEnum
from typing import Annotated

from typer import Option

Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a key of the spec, as in --set parameters.gamma=2."),
]
Where = Annotated[
    list[str] | None,
    Option(
        metavar="KEY=VALUE", help="Pick cells of a sweep's folder, as in --where gamma=2. Repeat it for more."
    ),
]


class Format(StrEnum):
    text = "text"
    markdown = "markdown"
    latex = "latex"


def listed(values: list[str] | None) -> list[str]:
    """Names from an option that may be repeated, or hold several with commas between."""
    return list(
        dict.fromkeys(name.strip() for value in values or [] for name in value.split(",") if name.strip())
    )
