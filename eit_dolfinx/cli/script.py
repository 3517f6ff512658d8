"""`Script`: the flags, ranks and messages of a program, which our commands and demos share."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from eit_dolfinx.cli import options as flags
from eit_dolfinx.cli.launch import launch
from eit_dolfinx.errors import InputError, SolverError, counted

if TYPE_CHECKING:
    from mpi4py import MPI

    from numpy import ndarray

    from eit_dolfinx.ldg.space import Field
    from eit_dolfinx.models.base import Model
    from eit_dolfinx.result import Result

_FINEST = 500_000  # unknowns up to which 2D data are simulated on a mesh four times as fine


class Script:
    """A program's flags, as `options`, and the ranks that work on it, as `comm`.

    `Script.run` makes one.
    """

    def __init__(self, options: argparse.Namespace, comm: MPI.Comm) -> None:
        self.options = options
        self.comm = comm

    @classmethod
    def run(
        cls,
        program: Callable[[Script], None],
        *,
        cells: int | None = 64,
        method: str | None = "newton-cg",
        noise: float | None = 0.001,
        more_flags: Callable[[argparse.ArgumentParser], object] | None = None,
    ) -> NoReturn:
        """Parse the flags, call `program` on as many ranks as help, and exit; with one message if
        it fails.

        `cells`, `method` and `noise` are the defaults of those flags. Without a `method` there are
        no flags for reconstruction or simulation, and without `noise` none for the latter.
        """
        parser = flags.Parser(description=sys.modules[program.__module__].__doc__)
        parser.add_argument(
            "--cells",
            type=int,
            default=cells,
            metavar="N",
            help="across the body (default: %(default)s)",
        )
        flags.add_output(parser, f"results/{program.__name__}")
        if method is not None:
            flags.add_reconstruction(parser, method)
        if method is not None and noise is not None:
            flags.add_simulation(parser, noise)
        if more_flags is not None:
            more_flags(parser)
        options = parser.parse_args()

        def work(comm: MPI.Comm) -> None:
            script = cls(options, comm)
            check_output(script)
            program(script)

        sys.exit(
            launch(work, lambda _: options.cells and 2 * options.cells**2, draws=method is not None)
        )

    @property
    def output(self) -> Path:
        """The result folder."""
        return Path(self.options.output)

    def say(self, text: str) -> None:
        """Print on rank 0."""
        if self.comm.rank == 0:
            print(text, flush=True)

    def warn(self, text: object) -> None:
        """Print to the standard error of rank 0."""
        if self.comm.rank == 0:
            print(f"warning: {text}", file=sys.stderr, flush=True)

    def simulation(self, model: Model, *, reference: bool = False) -> dict[str, Any]:
        """The arguments of `simulate` that the flags set. A `reference` gets noise of its own."""
        # hybrid corrects the model by the mesh twice as fine, and would be flattered by data from
        # that very mesh.
        affordable = model.space.mesh.topology.dim == 2 and 16 * model.space.global_size <= _FINEST
        refinements = (
            2 if affordable and getattr(self.options, "method", None) != "newton-cg" else 1
        )
        self.say(f"Simulating on a mesh {2**refinements} times as fine.")
        return {
            "noise": self.options.noise,
            "seed": self.options.seed + reference,
            "refinements": refinements,
        }

    def settings(self, **defaults: object) -> dict[str, Any]:
        """The `defaults` under the flags that were given.

        Those for another method than `--method` are dropped.
        """
        given = {
            name: value
            for name in flags.SETTINGS
            if (value := getattr(self.options, name, None)) is not None
        }
        return (
            given
            if defaults.get("method", self.options.method) != self.options.method
            else defaults | given
        )

    @contextmanager
    def reconstruction(self, model: Model, **defaults: object) -> Iterator[dict[str, Any]]:
        """The arguments of `reconstruct`: `settings`, a checkpoint, and a display of progress while
        the block runs.
        """
        from eit_dolfinx.cli.progress import progress

        ranks = counted(self.comm.size, "rank")
        self.say(f"Reconstructing with {model.space.global_size:,} unknowns on {ranks}.")
        switches = {name: getattr(self.options, name) for name in flags.SWITCHES}
        with progress(self.comm.rank) as show:
            yield (
                self.settings(**defaults) | switches | {"checkpoint": self.output, "progress": show}
            )

    def save(self, result: Result, truth: Field | None = None) -> None:
        """Write the result folder and say what it holds.

        A result that did not converge ends in an error.
        """
        from eit_dolfinx.cli.messages import outcome, resumption

        summary = result.save(self.output, truth=truth)
        if self.options.resume:
            self.say(resumption(summary))
        self.say("\n".join(outcome(summary)))
        self.say(
            f"Saved in {self.output}; the picture is {self.output / 'conductivity.png'}, "
            "and all is in report.html."
        )
        if not result.converged:
            cure = ""
            if result.stop_reason == "max_iterations":
                cure = " Go on with --resume and a larger --max-iterations."
            what = (
                "The fit is poor"
                if result.stop_reason == "poor_fit"
                else "The iteration did not converge"
            )
            raise SolverError(f"{what}, and the result is marked so.{cure}")
        if self.options.show:
            try:
                result.show(str(self.output))
            except InputError as error:
                self.warn(error)

    def save_study(
        self, summary: Mapping[str, object], files: Mapping[str, str | Mapping[str, ndarray]]
    ) -> None:
        """Write a folder for a study of many runs.

        Each of the `files` is a text, or images by their titles.
        """
        from eit_dolfinx.io.results import folders
        from eit_dolfinx.io.writing import write_file
        from eit_dolfinx.parallel import on_root

        def write() -> None:
            with folders.replacing(self.output, summary, list(files)):
                pass  # the summary is safe before anything is drawn
            for name, content in files.items():
                from eit_dolfinx.plotting.figures import study_figure
                from eit_dolfinx.plotting.panels import png

                drawn = (
                    content.encode()
                    if isinstance(content, str)
                    else png(study_figure(content, min(3, len(content))), 100)
                )
                write_file(self.output / name, drawn)

        on_root(self.comm, write)
        self.say(f"Saved in {self.output}.")


def check_output(script: Script) -> None:
    """Refuse a result folder that cannot be used, before any work is done."""
    from eit_dolfinx.io.results.folders import check_result_folder
    from eit_dolfinx.parallel import on_root

    on_root(script.comm, lambda: check_result_folder(script.output))
