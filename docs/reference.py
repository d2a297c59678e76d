"""Writes reference.md from the docstrings of the public names: `python docs/reference.py`."""

import inspect
import re
from pathlib import Path
from typing import Any

import gssa_cli

PAGE = Path(__file__).with_suffix(".md")
HEADING = """# Python reference

These names are the whole public API; the submodules are internal. `help()` gives the same text.
`python docs/reference.py` writes this page from the docstrings.
"""


def public_names() -> dict[str, Any]:
    """Gives the functions, the members of a Solution, and the errors."""
    names = sorted(
        (x for x in gssa_cli.__all__ if x[0] != "_"), key=lambda x: x.endswith(("Error", "Warning"))
    )
    found = {}
    for name in names:
        found[f"gssa_cli.{name}"] = getattr(gssa_cli, name)
        if name == "Solution":
            found |= {f"solution.{x}": member for x, member in vars(gssa_cli.Solution).items() if x[0] != "_"}
    return found


def entry(name: str, member: Any) -> str:
    if inspect.isfunction(member):
        signature = inspect.signature(member)
        bare = [x.replace(annotation=x.empty) for x in signature.parameters.values() if x.name != "self"]
        name += str(inspect.Signature(bare))
    text = re.sub(r"\n {8}", " ", inspect.getdoc(member) or "")  # an argument's further lines
    text = re.sub(
        r"^Args:\n((?: {4}.*\n?)+)", lambda m: re.sub(r"(?m)^ {4}(\w+):", r"- `\1`:", m[1]), text, flags=re.M
    )
    text = re.sub(r"^(Returns|Raises):\n {4}", r"**\1:** ", text, flags=re.M).replace("\n    ", "\n")
    return f"## {name.partition('(')[0]}\n\n" + f"`{name}`\n\n" * ("(" in name) + f"{text}\n"


def page() -> str:
    return "\n".join([HEADING, *(entry(name, member) for name, member in public_names().items())])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
