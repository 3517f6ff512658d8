"""The result of a reconstruction, in memory and on disk."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Self

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from eit_dolfinx.errors import check_count
from eit_dolfinx.geometry.body import Body
from eit_dolfinx.imaging.found import FoundObject
from eit_dolfinx.imaging.image import Image
from eit_dolfinx.imaging.summary import Summary, Warning
from eit_dolfinx.inverse.history import Record
from eit_dolfinx.io.arrays import Frames
from eit_dolfinx.io.files import FilePath
from eit_dolfinx.io.results import checkpoint, contents, vtk
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.parallel import on_root

if TYPE_CHECKING:
    import pyvista
    from matplotlib.figure import Figure


class Result:
    """A conductivity or a series of them, with the record of how it was found.

    It comes from `reconstruct` or `Result.load`. Its methods and its Functions are collective.
    """

    def __init__(self, image: Image) -> None:
        self._image = image

    @classmethod
    def load(cls, folder: FilePath, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Self:
        """Read a result folder, on any number of ranks."""
        return cls(contents.read(Path(folder), comm))

    @property
    def body(self) -> Body:
        """The mesh and the electrodes."""
        return self._image.body

    @property
    def summary(self) -> Summary:
        """The contents of summary.json."""
        return self._image.summary

    @property
    def history(self) -> list[Record]:
        """A record of the start and of each step, with `iteration`, `misfit`, `alpha` and more."""
        return self.summary["history"]

    @property
    def stop_reason(self) -> str:
        """Why the iteration ended; `summary["message"]` has it in words."""
        return self.summary["stop_reason"]

    @property
    def converged(self) -> bool:
        """False if the iteration was cut off or stalled, or the image does not explain the data."""
        return self.summary["converged"]

    @property
    def warnings(self) -> list[Warning]:
        """All that was found amiss or had to be assumed, each with a `code` and a `message`."""
        return self.summary.get("warnings", [])

    @property
    def objects(self) -> list[FoundObject] | None:
        """After segmentation, each one's `kind`, `label`, `center` (m), `area` (m²),
        `conductivity` (S/m) and `outline`.
        """
        return self.summary.get("objects")

    @cached_property
    def conductivity(self) -> fem.Function:
        """σ in S/m. Of a series, the frame that shows the main pattern of change most clearly."""
        return self.frame(self._image.strongest)

    @cached_property
    def change(self) -> fem.Function:
        """`conductivity` less that of the reference, or less the background."""
        return self._image.space.function(self._image.change(self._image.strongest), "change")

    @cached_property
    def susceptivity(self) -> fem.Function | None:
        """Im γ = ωε in S/m, in the frame of `conductivity`; None unless the image is complex."""
        if "susceptivity" not in self._image.extras:
            return None
        return self._image.space.function(self._image.extra("susceptivity"), "susceptivity")

    def frame(self, index: int) -> fem.Function:
        """σ in one frame of a series, counted from 0."""
        check_count("The frame", index, 0, len(self._image.amplitudes) - 1)
        return self._image.space.function(self._image.conductivity(index), "conductivity")

    def cell_changes(self) -> np.ndarray:
        """The change in S/m at the centre of each cell that this rank owns, (frames, cells)."""
        return self._image.amplitudes @ self._image.at_centres(self._image.modes)

    def pixels(self) -> dict[str, np.ndarray]:
        """The arrays of image.npz."""
        arrays = contents.pixel_arrays(self._image)
        return {
            name: np.array(list(a.frames)) if isinstance(a, Frames) else a
            for name, a in arrays.items()
        }

    def errors(self, truth: Field) -> Summary:
        """`height`, the largest cell-centre value, and `relative_error`, ‖σ − σ_true‖ ÷ ‖σ_true −
        σ⁰‖ in L².
        """
        return self._image.errors(truth)

    def save(self, folder: FilePath, *, truth: Field | None = None, draw: bool = True) -> Summary:
        """Replace the result in `folder`, leaving other files alone, and return the summary that
        was written.

        Args:
            folder: It is made if need be.
            truth: σ_true, if it is known. It adds `errors` to the summary and a panel to the
                picture.
            draw: Whether to make the pictures. They are written last, after the numbers are safe.
        """
        path = Path(folder)
        comm = self._image.space.comm
        summary = self.summary | (Summary() if truth is None else self.errors(truth))
        from eit_dolfinx.plotting.results import pictures

        def write_numbers() -> None:
            contents.write(path, self._image, summary, truth, pictures.names(summary))
            if self.stop_reason != "max_iterations":
                on_root(comm, lambda: checkpoint.remove(path))

        if not draw:
            write_numbers()
            return summary
        failures = pictures.draw(path, self._image, summary, truth, meanwhile=write_numbers)
        summary["warnings"] = [
            *self.warnings,
            *(Warning(code=one.code, message=str(one)) for one in failures),
        ]
        return summary

    def plot(self, *, truth: Field | None = None) -> "Figure":
        """The picture as a Matplotlib figure, to restyle and save.

        In 3D it has the three slices.
        """
        from eit_dolfinx.plotting import figures
        from eit_dolfinx.plotting.results import gathering

        return figures.result_figure(gathering.gather_scene(self._image, self.summary, truth), {})

    def to_pyvista(self) -> "pyvista.UnstructuredGrid":
        """The finite element fields of conductivity.vtu as a grid; whole on rank 0, and empty on
        the others.
        """
        import pyvista

        return pyvista.wrap(
            vtk.gathered(contents.shown_grid(self._image), self._image.space.comm).to_vtk()
        )

    def show(self, title: str = "eit-dolfinx") -> None:
        """Open a window, with a slider for a series and a movable slice in 3D, and wait until it is
        closed.
        """
        from eit_dolfinx.plotting.results import gathering, pictures

        shown = gathering.gather_scene(self._image, self.summary)
        on_root(self._image.space.comm, lambda: pictures.show(title, shown))

    def __repr__(self) -> str:
        return f"<Result: {self.summary['message']}>"

    def _repr_html_(self) -> str:
        """The verdict, the warnings and the picture, for a notebook."""
        from eit_dolfinx.plotting import panels, report

        return report.page(
            "notebook.html",
            summary=self.summary,
            warnings=self.warnings,
            picture=panels.png(self.plot(), 90),
        )
