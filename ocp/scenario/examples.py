"""The example scenarios that `ocp init` writes."""

from __future__ import annotations

from pathlib import Path

from ocp.scenario.parsing.places import Place, shown, suggestion

_PACKAGE = Path(__file__).resolve().parents[1]


def _folder() -> Path:
    """A wheel holds the examples inside the package; a checkout has them beside it."""
    packaged = _PACKAGE / "examples"
    return packaged if packaged.is_dir() else _PACKAGE.parent / "scenarios"


def example_names() -> list[str]:
    return sorted(path.stem for path in _folder().glob("*.yaml"))


def example_files(name: str) -> dict[str, bytes]:
    """NAME.yaml first, then any tables, each under its path from the scenario's folder."""
    folder, stem = _folder(), name.removesuffix(".yaml")
    if stem not in example_names():
        raise Place("").error(f"there is no example {shown(name)}. {suggestion(stem, example_names())}")
    paths = [folder / f"{stem}.yaml", *sorted((folder / stem).glob("*.csv"))]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
