"""A model's source as the text of a model file."""

import re
from typing import Any

import yaml

from gssa_cli.expressions.source import ModelSource

ORDER = ["parameters", "shocks", "correlations", "states", "controls", "definitions", "equations", "reports"]
ON_ONE_LINE = ("controls", "show")
PLAIN = re.compile(r"-?[\w(][\w .+\-*/^()\[\],=<>|]*(?<! )")
WORD = re.compile(r"-?[\w.][\w.+\-*/^()]*")
YAML_WORDS = ("null", "true", "false", "yes", "no", "on", "off")


def model_text(source: ModelSource, heading: list[str]) -> str:
    """Writes a source as a model file. `heading` becomes a comment at the top."""
    sections = source.record()
    lines = [f"# {_printable(line)}".rstrip() for text in heading for line in text.splitlines()]
    for section in dict.fromkeys([*ORDER, *sections]):
        entries = sections[section]
        if entries and section in ON_ONE_LINE:
            lines.append(f"{section}: {_inline(entries)}")
        elif entries and isinstance(entries, dict):
            lines += [f"{section}:", *(f"  {_value(key)}: {_value(item)}" for key, item in entries.items())]
        elif entries:
            lines += [f"{section}:", *(f"  - {_value(item)}" for item in entries)]
    return "\n".join(lines) + "\n"


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in text)


def _value(value: Any) -> str:
    return _text(value, PLAIN) if isinstance(value, str) else _inline(value)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        entries = (f"{_inline(key)}: {_inline(item)}" for key, item in value.items() if item is not None)
        return f"{{{', '.join(entries)}}}"
    return _text(value, WORD) if isinstance(value, str) else f"[{', '.join(map(_inline, value))}]"


def _text(text: str, unquoted: re.Pattern) -> str:
    if unquoted.fullmatch(text) and text.lower() not in YAML_WORDS:
        return text
    style = "'" if text.isprintable() else '"'
    return yaml.safe_dump(text, default_style=style, allow_unicode=True, width=float("inf")).strip()
