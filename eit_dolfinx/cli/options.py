"""The flags that commands and demos share.

This loads nothing heavy, so that --help answers at once.
"""

import argparse
import os
from typing import Any, NoReturn

SETTINGS = ("method", "penalty", "alpha", "tau", "bounds", "max_iterations")
SWITCHES = ("segment", "uncertainty", "resume")


class Parser(argparse.ArgumentParser):
    """An argument parser that speaks from one rank only."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)

    @staticmethod
    def silent() -> bool:
        """Whether this is another rank than the first."""
        return any(
            os.environ.get(name, "0") != "0"
            for name in ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
        )

    def print_help(self, file: object = None) -> None:
        if not self.silent():
            super().print_help()

    def error(self, message: str) -> NoReturn:
        # If a silent rank failed first, the launcher might end the one that speaks.
        if self.silent():
            self.exit(0)
        super().error(message)


def add_output(parser: argparse.ArgumentParser, default: str | None) -> None:
    """-o DIR, required unless there is a `default`."""
    text = "the result folder" + (" (default: %(default)s)" if default else "")
    parser.add_argument(
        "-o", "--output", metavar="DIR", default=default, required=default is None, help=text
    )


def add_simulation(parser: argparse.ArgumentParser, noise: float) -> None:
    """The flags for making data."""
    parser.add_argument(
        "--noise",
        type=float,
        default=noise,
        help="relative noise; 0.001 is 0.1 %% (default: %(default)s)",
    )
    parser.add_argument("--seed", type=int, default=0, help="of the noise (default: 0)")


def add_reconstruction(parser: argparse.ArgumentParser, method: str | None = None) -> None:
    """The flags for making an image."""
    add = parser.add_argument
    add(
        "--method",
        choices=("hybrid", "newton-cg"),
        default=method,
        help=f"default: {method or 'hybrid'}",
    )
    add("--penalty", metavar="NAME", help="h1, tv, l1, or a sum such as tv+l1")
    add("--alpha", type=float, help="fix the penalty's weight")
    add("--tau", type=float, help="newton-cg stops at tau times the noise level (default: 3)")
    add(
        "--bounds", type=float, nargs=2, metavar=("LOW", "HIGH"), help="on the conductivity, in S/m"
    )
    add("--max-iterations", type=int, metavar="N", help="the most Gauss-Newton steps (default: 60)")
    add(
        "--segment",
        action="store_true",
        help="also fit the outlines of resistive and conductive objects",
    )
    add(
        "--uncertainty",
        action="store_true",
        help="also find standard deviations of the image and the objects",
    )
    add("--resume", action="store_true", help="go on from the checkpoint in the result folder")
    add("--show", action="store_true", help="open the result in a window")
