"""The built-in models and the examples."""

from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# Inside the package once installed, and beside it in a checkout.
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


@cache
def built_in_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted((CONFIGS / "models").glob("*.yaml"))}


def example_names() -> list[str]:
    specs = [path.stem for path in (CONFIGS / "examples").glob("*.yaml") if not path.stem.endswith("-model")]
    return sorted({*specs, *built_in_models()})


def example_files(name: str) -> dict[Path, str]:
    """Gives the text of an example's spec and model file. A built-in model gets the starter spec."""
    if name in built_in_models():
        starter = (CONFIGS / "examples" / "growth.yaml").read_text(encoding="utf-8")
        return {Path(f"{name}.yaml"): starter.replace("model: growth", f"model: {name}", 1)}
    paths = [CONFIGS / "examples" / f"{name}{ending}.yaml" for ending in ("", "-model")]
    return {Path(path.name): path.read_text(encoding="utf-8") for path in paths if path.exists()}
