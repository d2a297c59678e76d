"""The saved solution: JSON with a format version and a checksum. docs/results.md describes it."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gssa_cli.io.results import conditions, solution_in
from gssa_cli.solvers.economy import Economy
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError
from gssa_cli.support.files import read_bytes

FORMAT = "gssa-solution"
VERSION = 4
OPENING = f'{{"format": "{FORMAT}'


def checksum(content: Any) -> str:
    return digest(json.dumps(content).encode())


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def encode_solution(economy: Economy) -> str:
    approximation, test, coverage = economy.approximation, economy.test, economy.approximation.coverage
    sample = test and {"T": test.T, "burn_in": test.burn_in, "integration": str(test.rule)}
    if test and sample:
        sample["is_rule_fixed"] = test.is_rule_fixed
    content = {
        "model": economy.model.source.record(),
        "spec": economy.spec,
        "versions": economy.versions,
        "errors": asdict(approximation.errors),
        "root": approximation.root,
        "constraints": [asdict(binding) for binding in approximation.bindings],
        "warnings": [{"concern": one.concern.name, "words": str(one)} for one in approximation.caveats],
        "test": sample,
        "seed": economy.seed,
        "degrees": [vars(record) for record in economy.degrees],
        "steady_states": approximation.steady.states.tolist(),
        "steady_controls": approximation.steady.controls.tolist(),
        "region": approximation.region.tolist(),
        "coverage": coverage and {name: array.tolist() for name, array in vars(coverage).items()},
        "policy": approximation.policy.record(),
    }
    text = json.dumps(content)  # once, because a large policy takes seconds
    return f'{OPENING}", "version": {VERSION}, "checksum": "{digest(text.encode())}", "content": {text}}}\n'


def read_solution(path: Path, where: Any = None) -> Economy:
    """Reads a solution's file, or the last degree of the cell that `where` picks in a result folder."""
    file = solution_in(path, conditions(where))
    return decode_solution(read_bytes(file, limits.DATA_BYTES), str(file))


def decode_solution(data: bytes, name: str) -> Economy:
    from gssa_cli.solution.restoring import restored  # which a command that only saves need not wait for

    try:
        document = json.loads(data)
    except (ValueError, RecursionError):
        ours = FORMAT.encode() in data[:100] or data in OPENING.encode()
        problem = "is truncated or damaged. Solve the model again" if ours else "is not a saved solution"
        raise InputError(f"{name} {problem}.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{name} is not a saved solution.")
    version, content = document.get("version"), document.get("content")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{name} has the newer format version {version}; this gssa reads up to {VERSION}. Upgrade gssa."
        )
    try:
        if version not in range(1, VERSION + 1) or document.get("checksum") != checksum(content):
            raise InputError("its version or checksum is wrong.")
        return restored(content, document["version"])
    except (InputError, RecursionError) as error:
        key = ".".join(map(str, getattr(error, "key", ())))
        raise InputError(f"{name} is damaged: {key and key + ': '}{error} Solve the model again.") from None
