"""What a reconstruction finds: a conductivity, or a series of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import basix
import numpy as np

from eit_dolfinx.geometry.body import Body
from eit_dolfinx.geometry.points.sampling import as_columns
from eit_dolfinx.imaging.summary import Summary
from eit_dolfinx.instrument.readings import Readings
from eit_dolfinx.ldg.raster import PIXELS, Raster
from eit_dolfinx.ldg.space import Field, Space
from eit_dolfinx.materials.fields import is_formula
from eit_dolfinx.materials.sampler import Sampler
from eit_dolfinx.parallel import extent

REFERENCE = (
    "reference_conductivity"  # among the extras, where it is not uniform or each frame has its own
)


def limited(space: Space, coefficients: np.ndarray, bounds: Sequence[float]) -> np.ndarray:
    """The field, drawn toward its mean on each cell where it would pass the bounds."""
    cell = basix.CellType[space.mesh.topology.cell_name()]
    lattice = basix.create_lattice(cell, 2 * space.degree, basix.LatticeType.equispaced, True)
    blocks = coefficients.reshape(-1, space.width)
    table = space.tabulate(lattice)
    values = blocks @ table.T
    one = np.linalg.lstsq(table, np.ones(len(table)))[0]
    mean = np.sum(space.values(coefficients) * space.weights, axis=1) / space.weights.sum(axis=1)
    middle = mean.clip(*bounds)[:, None]
    swing = values - mean[:, None]
    room = np.where(swing > 0, bounds[1] - middle, middle - bounds[0])
    share = np.divide(room, np.abs(swing), out=np.ones_like(room), where=np.abs(swing) > room).min(
        axis=1
    )
    return (middle * one + share[:, None] * (blocks - mean[:, None] * one)).ravel()


@dataclass(frozen=True)
class Image:
    """σ in frame k is `background` + `amplitudes`[k] · `modes`, as coefficients in `space`, in S/m.

    `extras` are other fields in that space, such as "std", by their names in image.npz. One that
    changes with the frames has rows, as `background` and `modes` together.
    """

    body: Body
    space: Space
    background: np.ndarray
    modes: np.ndarray
    amplitudes: np.ndarray
    summary: Summary
    extras: dict[str, np.ndarray] = field(default_factory=dict)
    readings: Readings | None = None

    @property
    def pixels(self) -> int:
        """Along each side of the images that are saved."""
        return self.summary.get("pixels", PIXELS)

    @cached_property
    def raster(self) -> Raster:
        """Collective when first used."""
        return Raster(self.space, self.pixels or PIXELS)

    @property
    def series(self) -> bool:
        return len(self.amplitudes) > 1

    @property
    def strongest(self) -> int:
        """The frame that shows the main pattern of change most clearly, from 0."""
        return self.summary.get("strongest_frame", 1) - 1

    def change(self, frame: int) -> np.ndarray:
        return self.amplitudes[frame] @ self.modes

    def conductivity(self, frame: int) -> np.ndarray:
        sigma = self.reference(frame) + self.change(frame)
        return limited(self.space, sigma, self.summary["bounds"])

    def reference(self, frame: int) -> np.ndarray:
        """That from which a frame has changed."""
        return self.extra(REFERENCE, frame) if REFERENCE in self.extras else self.background

    def extra(self, name: str, frame: int | None = None) -> np.ndarray:
        """By default in the strongest frame."""
        rows = self.extras[name]
        amplitudes = self.amplitudes[self.strongest if frame is None else frame]
        return rows if rows.ndim == 1 else np.r_[1, amplitudes] @ rows

    def at_centres(self, coefficients: np.ndarray) -> np.ndarray:
        """Values at the centres of the owned cells."""
        cell = basix.CellType[self.space.mesh.topology.cell_name()]
        blocks = coefficients.reshape(*coefficients.shape[:-1], self.space.cells, self.space.width)
        return blocks @ self.space.tabulate(basix.geometry(cell).mean(axis=0, keepdims=True))[0]

    def truth_pixels(self, raster: Raster, truth: Field) -> np.ndarray:
        """The real part of a field that need not be in the space; collective."""
        if not is_formula(truth):
            values = Sampler(self.body, self.space).pointwise(truth, "truth").real
            # A projection overshoots at a jump.
            return raster.sample(self.space.project(values)).clip(*extent(self.space.comm, values))
        pixels = np.full(raster.inside.shape, np.nan)
        pixels[raster.inside] = np.real(
            cast(Callable, truth)(as_columns(raster.points[raster.inside]))
        )
        return pixels

    def errors(self, truth: Field) -> Summary:
        """The largest cell-centre value, and ‖σ − σ_true‖ ÷ ‖σ_true − σ⁰‖ in L²; collective."""
        mesh = self.space.mesh
        sigma = self.conductivity(self.strongest)
        # The truth may jump inside a cell, so it gets many more points than the model uses.
        fine = Space(mesh, self.space.degree, exact_to=12 if mesh.topology.dim == 2 else 6)
        exact = Sampler(self.body, fine).pointwise(truth, "truth").real
        error, signal = (
            fine.integrate((fine.values(one) - exact) ** 2) for one in (sigma, self.background)
        )
        relative = (
            float(np.sqrt(error / signal)) if signal > 1e-20 * fine.integrate(exact**2) else None
        )
        return {"height": extent(mesh.comm, self.at_centres(sigma))[1], "relative_error": relative}
