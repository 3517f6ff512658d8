"""The show command."""

from eit_dolfinx.cli.script import Script
from eit_dolfinx.result import Result


def run(script: Script) -> None:
    """Open a result folder in a window."""
    Result.load(script.options.folder, comm=script.comm).show(script.options.folder)
