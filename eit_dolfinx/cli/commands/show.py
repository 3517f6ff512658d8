"""The show command."""

from pathlib import Path

from eit_dolfinx.cli.script import Script
from eit_dolfinx.io.results.folders import read_summary
from eit_dolfinx.parallel import on_root
from eit_dolfinx.plotting import pictures


def run(script: Script) -> None:
    """Open a result folder in a window."""
    folder = Path(script.options.folder)
    on_root(script.comm, lambda: read_summary(folder))
    on_root(script.comm, lambda: pictures.show(folder))
