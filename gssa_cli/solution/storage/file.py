"""The saved solution: JSON with a format version and a checksum. docs/results.md describes it."""

import hashlib
import json
from dataclasses import asdict
from typing import Any

from gssa_cli.solution.storage.content import restored
from gssa_cli.solvers.saved import Saved
from gssa_cli.support.errors import InputError

FORMAT = "gssa-solution"
VERSION = 4


def checksum(content: Any) -> str:
    return _digest(json.dumps(content))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def encode_solution(saved: Saved) -> str:
    approximation, test, coverage = saved.approximation, saved.test, saved.approximation.coverage
    content = {
        "model": saved.model.source.record(),
        "spec": saved.spec,
        "versions": saved.versions,
        "errors": asdict(approximation.errors),
        "root": approximation.root,
        "constraints": [asdict(binding) for binding in approximation.bindings],
        "warnings": [{"concern": one.concern.name, "words": str(one)} for one in approximation.caveats],
        "test": {
            "T": test.T,
            "burn_in": test.burn_in,
            "integration": str(test.rule),
            "is_rule_fixed": test.is_rule_fixed,
            "seed": saved.seed,
        },
        "degrees": [vars(record) for record in saved.degrees],
        "steady_states": approximation.steady.states.tolist(),
        "steady_controls": approximation.steady.controls.tolist(),
        "region": approximation.region.tolist(),
        "coverage": coverage and {name: array.tolist() for name, array in vars(coverage).items()},
        "policy": approximation.policy.record(),
    }
    text = json.dumps(content)  # once, because a large policy takes seconds
    return (
        f'{{"format": "{FORMAT}", "version": {VERSION}, "checksum": "{_digest(text)}", "content": {text}}}\n'
    )


def decode_solution(data: bytes, name: str) -> Saved:
    try:
        document = json.loads(data)
    except (ValueError, RecursionError):
        ours = FORMAT.encode() in data[:100] or data in f'{{"format": "{FORMAT}'.encode()
        problem = "is truncated or damaged. Solve the model again" if ours else "is not a saved solution"
        raise InputError(f"{name} {problem}.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{name} is not a saved solution.")
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{name} has the newer format version {version}; this gssa reads up to {VERSION}. Upgrade gssa."
        )
    try:
        if version not in range(1, VERSION + 1) or document.get("checksum") != checksum(
            document.get("content")
        ):
            raise InputError("its version or checksum is wrong.")
        return restored(document["content"], document["version"])
    except (InputError, RecursionError) as error:
        key = ".".join(map(str, getattr(error, "key", ())))
        raise InputError(
            f"{name} is damaged: {key + ': ' if key else ''}{error} Solve the model again."
        ) from None
