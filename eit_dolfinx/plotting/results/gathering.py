"""Collecting the `Scene` of a result from all ranks."""

import numpy as np

from eit_dolfinx.geometry.body import Body, gather_boundary
from eit_dolfinx.imaging.found import FoundObject
from eit_dolfinx.imaging.image import REFERENCE, Image
from eit_dolfinx.imaging.resistivity import as_resistivity
from eit_dolfinx.imaging.summary import Summary, shown_quantity
from eit_dolfinx.io.results.contents import shown_grid
from eit_dolfinx.io.results.vtk import gathered
from eit_dolfinx.ldg.raster import PIXELS, Raster
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.plotting.colours import SIGNED, Scale
from eit_dolfinx.plotting.scene import Drawing, Film, Scene, Surface, unit_of

VOXELS = 72  # along each side of a 3D body
_LEAST_PHASE = 0.02  # radians; on a narrower scale, ripples would look like objects
# Enough for the eye, and about 2 MB in a page.
_FILM_PIXELS = 96
_FILM_MODES = 24
_FILM_FRAMES = 10_000


def surface_of(body: Body, centers: np.ndarray | list[list[float]], excluded: list[int]) -> Surface:
    """Collective."""
    corners, labels = body.mesh.comm.bcast(gather_boundary(body))
    return Surface(corners, labels, np.reshape(centers, (-1, corners.shape[2])), excluded)


def _film(image: Image, raster: Raster) -> Film:
    """With only the patterns that the frames show most; collective."""
    numbers = np.arange(0, len(image.amplitudes), -(-len(image.amplitudes) // _FILM_FRAMES))
    modes = raster.sample(image.modes)
    root = np.linalg.qr(modes[:, raster.inside].T, "r")
    shown = np.nan_to_num(image.amplitudes[numbers]) @ root.T
    chief = np.linalg.eigh(shown.T @ shown)[1][:, ::-1][:, :_FILM_MODES]
    return Film(
        numbers + 1,
        image.amplitudes[numbers] @ root.T @ chief,
        np.tensordot(np.linalg.lstsq(root, chief)[0].T, modes, 1),
    )


def smoothed(pixels: np.ndarray, width: float) -> np.ndarray:
    """Blurred over that part of each side, within the body."""
    from scipy import ndimage

    inside = np.isfinite(pixels)
    widths = width * np.array(pixels.shape)
    weights = ndimage.gaussian_filter(inside * 1.0, widths)
    return ndimage.gaussian_filter(np.where(inside, pixels, 0), widths) / np.where(
        inside, weights, np.nan
    )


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
    surface = surface_of(image.body, summary.get("electrodes", []), summary.get("excluded", []))
    film = None
    if image.series:
        sizes = (VOXELS // 2, VOXELS // 2) if solid else (_FILM_PIXELS,)
        film = _film(shown, Raster(image.space, *sizes))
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
    grid = None if solid else gathered(shown_grid(image), image.space.comm)
    return Scene(
        summary, surface, axes, field, panels, scale, extras, film, image.readings, drawings, grid
    )
