"""The steps that commands and demos share, with progress and messages from one rank."""

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import eit_dolfinx as eit
from eit_dolfinx.cli import options as flags
from eit_dolfinx.cli.launch import launch
from eit_dolfinx.errors import InputError, SolverError

_FINEST = 500_000  # unknowns up to which 2D data are simulated on a mesh four times as fine


class Job:
    """A command's flags, and the ranks that work on it."""

    def __init__(self, options: argparse.Namespace, comm: Any) -> None:
        self.options, self.comm = options, comm

    @property
    def output(self) -> Path:
        return Path(self.options.output)

    def say(self, text: str) -> None:
        """Print on rank 0."""
        if self.comm.rank == 0:
            print(text, flush=True)

    def warn(self, text: object) -> None:
        """Print to the standard error of rank 0."""
        if self.comm.rank == 0:
            print(f"warning: {text}", file=sys.stderr, flush=True)

    def check_output(self) -> None:
        """Refuse a result folder that cannot be used, before any work is done."""
        from eit_dolfinx.io.folders import check_result_folder
        from eit_dolfinx.parallel import on_root

        on_root(self.comm, lambda: check_result_folder(self.output))

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments of `reconstruct` that flags set."""
        given = {name: getattr(self.options, name, None) for name in flags.SETTINGS}
        return {name: value for name, value in given.items() if value is not None}

    def simulate(self, model: Any, conductivity: Any, *, seed: int | None = None) -> Any:
        """Data from a finer mesh, with the noise of the flags, and their seed unless another is given."""
        # hybrid corrects the model by the mesh twice as fine, and would be flattered by data from that very mesh.
        affordable = model.space.mesh.topology.dim == 2 and 16 * model.space.global_size <= _FINEST
        refinements = 2 if affordable and self.settings.get("method") != "newton-cg" else 1
        self.say(f"Simulating on a mesh {2**refinements} times as fine.")
        seed = self.options.seed if seed is None else seed
        return eit.simulate(model, conductivity, noise=self.options.noise, seed=seed, refinements=refinements)

    @contextmanager
    def _progress(self) -> Iterator[Callable[[dict[str, Any]], None]]:
        def describe(record: dict[str, Any]) -> str:
            if "objects" in record:
                return f"fitting shapes: {record['objects']} so far"
            return f"misfit {record['misfit']:.4g}" + (f", alpha {record['alpha']:.3g}" if "alpha" in record else "")

        if self.comm.rank > 0 or not sys.stderr.isatty():
            yield lambda r: self.say(
                f"  step {r['iteration']:2}: {describe(r)}" if "iteration" in r else f"  {describe(r)}"
            )
            return
        from tqdm import tqdm

        # The number of steps is not known in advance, so the bar keeps a few ahead.
        with tqdm(total=10, bar_format="{bar:24} step {n} [{elapsed}] {desc}", leave=False) as bar:

            def advance(record: dict[str, Any]) -> None:
                bar.n = record.get("iteration", bar.n)
                bar.total = max(bar.total, bar.n + 3)
                bar.set_description_str(describe(record))

            yield advance

    def reconstruct(self, model: Any, data: Any, **arguments: Any) -> "eit.Result":
        """`eit.reconstruct` with progress and a checkpoint. Flags override `arguments`."""
        ranks = f"{self.comm.size} rank{'s' * (self.comm.size > 1)}"
        self.say(f"Reconstructing with {model.space.global_size:,} unknowns on {ranks}.")
        arguments |= self.settings | {"segment": self.options.segment, "resume": self.options.resume}
        with self._progress() as progress:
            result = eit.reconstruct(model, data, checkpoint=self.output, progress=progress, **arguments)
        if self.options.resume:
            step = result.summary.get("resumed_at")
            self.say("There was no checkpoint to resume from." if step is None else f"Resumed after step {step}.")
        return result

    def _report(self, summary: dict[str, Any]) -> None:
        steps = f"{summary['iterations']} step{'s' * (summary['iterations'] != 1)}"
        self.say(f"{summary['message']} ({summary['stop_reason']}; {steps}, {summary['seconds']:.1f} s)")
        calibration = summary["calibration"]
        if calibration["fitted"]:
            names = ", ".join(name.replace("_", " ") for name in calibration["fitted"])
            self.say(f"Fitted: {names}. The background is {calibration['background']:.4g} S/m.")
        if calibration.get("nominal_scale"):
            self.say("The voltages are taken as magnitudes, so conductivities are relative to a background of 1.")
        if summary.get("relative_error") is not None:
            self.say(
                f"Against the truth: height {summary['height']:.4g}, relative error {summary['relative_error']:.3f}."
            )
        for found in summary.get("objects", []):
            x, y = found["center"]
            self.say(
                f"  {found['kind']} object at ({x:.4f}, {y:.4f}) m: "
                f"{found['area']:.3g} m², {found['conductivity']:.3g} S/m"
            )
        if summary.get("objects") == []:
            self.say("The data need no object.")

    def save(self, result: "eit.Result", truth: Any = None) -> None:
        """Write the result folder and say what it holds. A result that did not converge ends in an error."""
        from eit_dolfinx.parallel import on_root
        from eit_dolfinx.plotting import pictures

        self._report(result.save(self.output, truth=truth))
        self.say(f"Saved in {self.output}; the picture is {self.output / 'conductivity.png'}.")
        if not result.converged:
            raise SolverError(
                "The iteration did not converge, and the result is marked so. "
                "Go on with --resume and a larger --max-iterations."
            )
        if self.options.show:
            try:
                on_root(self.comm, lambda: pictures.show(self.output))
            except InputError as error:
                self.warn(error)

    def save_report(self, summary: dict[str, Any], files: dict[str, str | dict[str, Any]]) -> None:
        """Write a folder for a study of many runs. Each of the `files` is a text, or images by their titles."""
        from eit_dolfinx.io import folders
        from eit_dolfinx.parallel import on_root

        def write() -> None:
            with folders.replacing(self.output, summary, list(files)):
                pass  # the summary is safe before anything is drawn
            for name, content in files.items():
                from eit_dolfinx.plotting.charts import panel_figure

                drawn = content.encode() if isinstance(content, str) else panel_figure(content, 3)
                folders.write_file(self.output / name, drawn)

        on_root(self.comm, write)
        self.say(f"Saved in {self.output}.")


def run_demo(
    demo: Callable[[Job], None],
    *,
    cells: int | None = 64,
    method: str = "newton-cg",
    more_flags: Callable[[argparse.ArgumentParser], Any] | None = None,
    images: bool = True,
    noise: float | None = 0.001,
) -> None:
    """Parse a demo script's flags, call `demo`, and exit.

    `cells`, `method` and `noise` are the defaults of those flags. A demo without `images` takes no flags for
    reconstruction, and one without `noise` none for simulation.
    """
    parser = flags.Parser(description=sys.modules[demo.__module__].__doc__)
    parser.add_argument("--cells", type=int, default=cells, metavar="N", help="across the body (default: %(default)s)")
    flags.add_output(parser, f"results/{demo.__name__}")
    if images:
        flags.add_reconstruction(parser, method)
    if images and noise is not None:
        flags.add_simulation(parser, noise)
    if more_flags is not None:
        more_flags(parser)
    options = parser.parse_args()

    def work(comm: Any) -> None:
        job = Job(options, comm)
        job.check_output()
        demo(job)

    sys.exit(launch(work, lambda _: options.cells and 2 * options.cells**2))
