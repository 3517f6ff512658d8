"""The built-in cases: commented TOML files, which are also the ones to start from."""

from pathlib import Path


def names() -> list[str]:
    """Of all built-in cases."""
    return sorted(file.stem for file in Path(__file__).parent.glob("*.toml"))


def path(name: str) -> Path:
    """The file of one."""
    return Path(__file__).with_name(f"{name}.toml")
