"""What the pictures of a result show, as plain arrays."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from eit_dolfinx.geometry.body import Body, gather_boundary
from eit_dolfinx.imaging.found import FoundObject
from eit_dolfinx.imaging.image import REFERENCE, Image
from eit_dolfinx.imaging.resistivity import as_resistivity
from eit_dolfinx.imaging.summary import Summary, shown_quantity, shown_value
from eit_dolfinx.instrument.readings import Readings
from eit_dolfinx.ldg.raster import PIXELS, Raster
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.plotting.colours import SIGNED, Scale

VOXELS = 72  # along each side of a 3D body
_LEAST_PHASE = 0.02  # radians; on a narrower scale, ripples would look like objects
_SEEN_AGAIN = 0.05  # the worth of another slice of an object, beside that of its first
# Enough for the eye, and about 2 MB in a page.
_FILM_PIXELS = 96
_FILM_MODES = 24
_FILM_FRAMES = 10_000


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
    def of(
        cls, body: Body, centers: np.ndarray | list[list[float]], excluded: list[int]
    ) -> "Surface":
        """Collective."""
        corners, labels = body.mesh.comm.bcast(gather_boundary(body))
        return cls(corners, labels, np.reshape(centers, (-1, corners.shape[2])), excluded)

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

    @classmethod
    def of(cls, image: Image, raster: Raster) -> "Film":
        """With only the patterns that the frames show most; collective."""
        numbers = np.arange(0, len(image.amplitudes), -(-len(image.amplitudes) // _FILM_FRAMES))
        modes = raster.sample(image.modes)
        root = np.linalg.qr(modes[:, raster.inside].T, "r")
        shown = np.nan_to_num(image.amplitudes[numbers]) @ root.T
        chief = np.linalg.eigh(shown.T @ shown)[1][:, ::-1][:, :_FILM_MODES]
        return cls(
            numbers + 1,
            image.amplitudes[numbers] @ root.T @ chief,
            np.tensordot(np.linalg.lstsq(root, chief)[0].T, modes, 1),
        )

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
        field: The name of what is shown, in conductivity.vtu.
        panels: Pixels by title, on one `scale`; the reconstruction is last.
        extras: Further pixels by title, each with a scale of its own.
        drawings: Of the objects that explain the data, by title; on the same `scale`.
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


def smoothed(pixels: np.ndarray, width: float) -> np.ndarray:
    """Blurred over that part of each side, within the body."""
    from scipy import ndimage

    inside = np.isfinite(pixels)
    widths = width * np.array(pixels.shape)
    weights = ndimage.gaussian_filter(inside * 1.0, widths)
    return ndimage.gaussian_filter(np.where(inside, pixels, 0), widths) / np.where(
        inside, weights, np.nan
    )


def unit_of(summary: Summary) -> str:
    """That of its conductivities."""
    return "background = 1" if summary["calibration"].get("nominal_scale") else "S/m"


def _susceptivity(image: Image, raster: Raster, summary: Summary) -> tuple[np.ndarray, Scale]:
    """With the background's in the middle colour; of a series, the change."""
    unit = unit_of(summary)
    calibration = summary["calibration"]
    pixels = raster.sample(image.extra("susceptivity"))
    middle = calibration["background_susceptivity"]
    if image.series:
        change = pixels - raster.sample(image.extras["susceptivity"][0])
        return change, Scale.about_zero(
            f"Change of susceptivity ({unit})", float(np.nanmax(np.abs(change)))
        )
    middle *= 1 + calibration["background_drift"]
    reach = max(
        float(np.nanpercentile(np.abs(pixels - middle), 99.8)),
        _LEAST_PHASE * calibration["background"],
    )
    return pixels, Scale(
        f"Susceptivity, Im γ ({unit})", middle - reach, middle + reach, middle, SIGNED
    )


def _uncertainty(std: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, Scale]:
    # The variance of linear elements peaks at their nodes, which says nothing about the body.
    share = smoothed(100 * std / sigma, 0.015)
    most = min(np.nanpercentile(share, 99), 100)
    return share, Scale.spanning("Standard deviation (% of σ)", np.r_[0, most], 0)


def _bounded(image: Image, raster: Raster, coefficients: np.ndarray) -> np.ndarray:
    low, high = image.summary["bounds"]
    return raster.sample(coefficients).clip(low, high)


def _frame_panels(
    image: Image, shown: Image, raster: Raster, truth: Field | None
) -> dict[str, np.ndarray]:
    """Any truth, and then the reconstruction; as σ, or as the ρ that is `shown`."""
    panels = {}
    if truth is not None:
        panels["Truth"] = image.truth_pixels(raster, truth) ** (1 if shown is image else -1)
        if len(raster.axes) == 3:  # voxels are coarse enough to show as steps
            panels["Truth"] = np.exp(smoothed(np.log(panels["Truth"]), 0.01))
    title = "Reconstruction"
    if "susceptivity" in image.extras:
        title = shown_quantity(image.summary)[0].capitalize()
    return panels | {title: _bounded(shown, raster, shown.conductivity(0))}


def _extras(
    image: Image, shown: Image, raster: Raster, summary: Summary
) -> dict[str, tuple[np.ndarray, Scale]]:
    extras = {}
    if REFERENCE in image.extras and not image.series:
        # Beside an uneven reference a change may hardly show.
        after, before = (
            _bounded(shown, raster, one) for one in (shown.conductivity(0), shown.reference(0))
        )
        label = f"{shown_quantity(summary)[0].capitalize()} ÷ that of the reference"
        scale = Scale.about_background(label, np.nanpercentile(after / before, [0.2, 99.8]), 1.0)
        extras["Change"] = after / before, scale
    if "susceptivity" in image.extras:
        extras["Susceptivity"] = _susceptivity(image, raster, summary)
    if "std" in image.extras:
        sigma = _bounded(image, raster, image.conductivity(image.strongest))
        extras["Uncertainty"] = _uncertainty(raster.sample(image.extra("std")), sigma)
    return extras


def _drawings(summary: Summary, shown: Image, raster: Raster, inverted: bool) -> dict[str, Drawing]:
    """The objects, and beside them the chief alternative if a warning speaks of it."""
    if "objects" not in summary:
        return {}
    background = raster.sample(shown.reference(0))
    drift = 1 + summary["calibration"]["background_drift"]

    def drawing(objects: list[FoundObject], factor: float) -> Drawing:
        return Drawing(objects, background * (drift * factor) ** (-1 if inverted else 1))

    drawings = {"Objects": drawing(summary["objects"], 1.0)}
    if any(one["code"] == "ambiguous_objects" for one in summary.get("warnings", [])):
        for other in summary.get("alternatives", [])[:1]:
            title = f"Alternative, {100 * other['share']:.0f} % of the weight"
            drawings[title] = drawing(other["objects"], other["background_factor"])
    return drawings


def gather_scene(image: Image, summary: Summary, truth: Field | None = None) -> Scene:
    """Collective."""
    solid = image.space.mesh.topology.dim == 3
    name, unit = shown_quantity(summary)
    inverted = name == "resistivity"
    shown = as_resistivity(image) if inverted else image
    if solid:
        raster = Raster(image.space, VOXELS, VOXELS)
    else:
        raster = image.raster if image.pixels >= PIXELS else Raster(image.space)
    surface = Surface.of(image.body, summary.get("electrodes", []), summary.get("excluded", []))
    film = None
    if image.series:
        sizes = (VOXELS // 2, VOXELS // 2) if solid else (_FILM_PIXELS,)
        film = Film.of(shown, Raster(image.space, *sizes))
        field = "resistivity_change" if inverted else "change"
        summary = summary | Summary(mean_change=shown.summary["mean_change"])
        pixels = raster.sample(shown.change(image.strongest))
        panels = {f"Frame {image.strongest + 1}": pixels}
        reach = float(np.nanmax(np.abs(pixels)))
        scale = Scale.about_zero(f"Change of {name} ({unit})", reach)
    else:
        field = name
        panels = _frame_panels(image, shown, raster, truth)
        calibration = summary["calibration"]
        background = calibration["background"] * (1 + calibration["background_drift"])
        make = Scale.about_background if len(surface.centers) else Scale.spanning
        values = np.array(list(panels.values()))
        scale = make(f"{name.capitalize()} ({unit})", values, background ** (-1 if inverted else 1))
    extras = _extras(image, shown, raster, summary)
    axes = list(raster.axes.values())
    drawings = _drawings(summary, shown, raster, inverted)
    return Scene(
        summary, surface, axes, field, panels, scale, extras, film, image.readings, drawings
    )
