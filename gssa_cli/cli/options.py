"""Options that several commands share."""

from typing import Annotated

from typer import Option

Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a key of the spec, as in --set parameters.gamma=2."),
]


def listed(values: list[str] | None) -> list[str]:
    """Names from an option that may be repeated, or hold several with commas between."""
    return list(
        dict.fromkeys(name.strip() for value in values or [] for name in value.split(",") if name.strip())
    )
