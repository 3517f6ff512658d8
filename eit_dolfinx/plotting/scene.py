"""What the pictures of a result show, as plain arrays."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from eit_dolfinx.imaging.found import FoundObject
from eit_dolfinx.imaging.summary import Summary, shown_value
from eit_dolfinx.instrument.readings import Readings
from eit_dolfinx.io.results.grid import Grid
from eit_dolfinx.plotting.colours import Scale

_SEEN_AGAIN = 0.05  # the worth of another slice of an object, beside that of its first


@dataclass(frozen=True)
class Surface:
    """The boundary: each facet's `corners`, its electrode or 0, and the electrodes' centres."""

    corners: np.ndarray
    labels: np.ndarray
    centers: np.ndarray
    excluded: list[int]
    frame: np.ndarray | None = None
    """The `box` of images whose size in metres is not known."""

    @classmethod
    def of_pixels(cls, inside: np.ndarray) -> "Surface":
        """Without electrodes, round the pixels that are `inside`; each is a unit wide."""
        padded = np.pad(inside[::-1].T, 1)
        facets = []
        for axis, along in enumerate(([0, 1], [1, 0])):
            firsts = np.argwhere(np.diff(padded, axis=axis)) - along
            facets.append(np.stack([firsts, firsts + along], axis=1))
        corners = np.concatenate(facets).astype(float)
        frame = np.array([[0, 0], inside.shape[::-1]], dtype=float)
        return cls(corners, np.zeros(len(corners), dtype=int), np.zeros((0, 2)), [], frame)

    def mirrored(self) -> "Surface":
        """With right and left exchanged."""
        shift = [self.box[:, 0].sum(), 0]
        return replace(
            self, corners=shift + self.corners * [-1, 1], centers=shift + self.centers * [-1, 1]
        )

    @property
    def box(self) -> np.ndarray:
        """The lower and the upper corner."""
        if self.frame is not None:
            return self.frame
        return np.array([self.corners.min(axis=(0, 1)), self.corners.max(axis=(0, 1))])


@dataclass(frozen=True)
class Film:
    """Frame number `numbers`[k] of a series is `amplitudes`[k] · `modes`, on pixels or voxels."""

    numbers: np.ndarray
    amplitudes: np.ndarray
    modes: np.ndarray

    def frame(self, index: int) -> np.ndarray:
        return np.tensordot(self.amplitudes[index], self.modes, 1)

    @property
    def reach(self) -> float:
        """The largest change in any frame."""
        coarse = np.nan_to_num(self.modes.reshape(len(self.modes), -1)[:, ::7])
        return float(
            np.abs(
                np.nan_to_num(self.amplitudes[:: 1 + len(self.amplitudes) // 2000]) @ coarse
            ).max()
        )


@dataclass(frozen=True)
class Drawing:
    """`objects`, which are drawn as sharp as their outlines on the pixels of a `backdrop`."""

    objects: list[FoundObject]
    backdrop: np.ndarray


@dataclass(frozen=True)
class Scene:
    """A result, on every rank.

    Attributes:
        axes: The coordinates of the columns, rows and slices, in m.
        field: The name of what is shown, in the `grid`.
        panels: Pixels by title, on one `scale`; the reconstruction is last.
        extras: Further pixels by title, each with a scale of its own.
        drawings: Of the objects that explain the data, by title; on the same `scale`.
        grid: The finite element fields of a plane body, on rank 0.
    """

    summary: Summary
    surface: Surface
    axes: list[np.ndarray]
    field: str
    panels: dict[str, np.ndarray]
    scale: Scale
    extras: dict[str, tuple[np.ndarray, Scale]]
    film: Film | None
    readings: Readings | None
    drawings: dict[str, Drawing]
    grid: Grid | None = None

    @property
    def solid(self) -> bool:
        return len(self.axes) == 3

    @property
    def unit(self) -> str:
        return unit_of(self.summary)

    @property
    def on_one_scale(self) -> dict[str, np.ndarray]:
        """The `panels`, and then the backdrop of each of the `drawings`."""
        return self.panels | {title: one.backdrop for title, one in self.drawings.items()}

    def colour_of(self, found: FoundObject) -> np.ndarray:
        """RGBA from 0 to 1, on the `scale`."""
        value = shown_value(self.summary, found["conductivity"])[0]
        return self.scale.rgba(np.array([value]))[0] / 255

    @property
    def stamp(self) -> str:
        """What must be written across the picture, if anything."""
        if self.summary["converged"]:
            return ""
        return "POOR FIT" if self.summary["stop_reason"] == "poor_fit" else "NOT CONVERGED"

    @property
    def focus(self) -> tuple[int, ...]:
        """The index of where slices meet: by any objects, or else in the strongest feature."""
        from scipy import ndimage

        if self.solid and (objects := self.summary.get("objects")):
            pairs = zip(self.axes, _crossing(objects), strict=True)
            return tuple(int(np.abs(axis - at).argmin()) for axis, at in pairs)[::-1]
        parts = [(list(self.panels.values())[-1], self.scale)]
        parts += [self.extras["Susceptivity"]] if "Susceptivity" in self.extras else []
        pixels, scale = max(parts, key=lambda part: np.nanmax(np.abs(part[0] - part[1].neutral)))
        departure = ndimage.gaussian_filter(scale.departure(pixels), 1.0)
        peak = np.unravel_index(np.abs(departure).argmax(), departure.shape)
        regions = ndimage.label(departure * np.sign(departure[peak]) >= 0.7 * abs(departure[peak]))[
            0
        ]
        return tuple(round(float(index.mean())) for index in np.nonzero(regions == regions[peak]))


def _crossing(objects: list[FoundObject]) -> np.ndarray:
    """The point whose three slices show the most of each ellipsoid; each is through a centre."""
    centres = np.array([found["center"] for found in objects])
    reaches = np.linalg.norm([found["ellipsoid"]["axes"] for found in objects], axis=1)
    points = np.array(list(itertools.product(*centres.T)))
    # Each slice of each object, as a part of its largest: (points, objects, slices).
    areas = (1 - ((points[:, None] - centres) / reaches) ** 2).clip(0)
    worth = areas.max(axis=2) + _SEEN_AGAIN * areas.sum(axis=2)
    return points[worth.sum(axis=1).argmax()]


def unit_of(summary: Summary) -> str:
    """That of its conductivities."""
    return "background = 1" if summary["calibration"].get("nominal_scale") else "S/m"
