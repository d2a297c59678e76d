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
    lines = [f"# {_printable(line)}".rstrip() for text in heading for line in text.splitlines()]
    return "\n".join([*lines, *_lines(source.record())]) + "\n"


def _lines(sections: dict[str, Any]) -> list[str]:
    lines = []
    for section in dict.fromkeys([*ORDER, *sections]):
        if not (entries := sections.get(section)):
            continue
        if section == "agents":
            lines += ["agents:", *(f"  {line}" for line in _lines(entries))]
        elif section in ON_ONE_LINE or not isinstance(entries, dict | list | tuple):
            lines.append(f"{section}: {_value(entries)}")
        elif isinstance(entries, dict):
            lines += [f"{section}:", *(f"  {_value(key)}: {_value(item)}" for key, item in entries.items())]
        else:
            lines += [f"{section}:", *(f"  - {_value(item)}" for item in entries)]
    return lines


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
