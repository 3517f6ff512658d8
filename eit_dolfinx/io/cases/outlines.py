"""The outline of a 2D body: a typical chest, or from a table, a mask, a MATLAB file or a survey."""

import re
from pathlib import Path

import numpy as np

from eit_dolfinx.errors import InputError, suggest
from eit_dolfinx.findings import note
from eit_dolfinx.geometry.enclosure import Enclosure
from eit_dolfinx.io import arrays
from eit_dolfinx.io.cases.surveys import places_in
from eit_dolfinx.io.files import reading, with_member
from eit_dolfinx.io.images import as_shown
from eit_dolfinx.io.measurements.text.grid import parse_grid
from eit_dolfinx.io.measurements.text.lines import read_lines

PICTURES = (".png", ".bmp", ".tif", ".tiff", ".gif", ".jpg", ".jpeg")
CHEST_SIZE = [0.32, 0.23]  # m, the width and the depth of an adult's
_THINNEST = 0.1  # of its length: the width of a body, where a drawn line has a few hundredths
_SIZEABLE = 0.1  # of the body's area: a patch that is more than a mark or a letter
_CORNERS = 96  # of a smooth outline; more would only make small cells


def chest() -> np.ndarray:
    """About ±1 each way, with the front up: squarer than an ellipse, most so at the back, and
    narrower in front.
    """
    angles = 2 * np.pi * np.arange(_CORNERS) / _CORNERS
    x = np.cos(angles)
    y = np.sin(angles)
    power = 2.45 - 0.15 * y
    radius = (np.abs(x) ** power + np.abs(y) ** power) ** (-1 / power)
    return np.c_[radius * x * (1 - 0.05 * y), radius * y]


def resized(points: np.ndarray, size: list[float]) -> np.ndarray:
    """About the origin, with a width and a depth; or with a width alone, in proportion."""
    if len(size) not in (1, 2) or min(size) <= 0:
        raise InputError("size must be [width, depth] in m, or [width] to keep the proportions.")
    low = points.min(axis=0)
    sides = np.ptp(points, axis=0)
    if not sides.all():
        raise InputError("The outline has no area. List its points in order round the body.")
    return (points - low - sides / 2) * np.array(size) / sides[: len(size)]


def _largest(patches: np.ndarray) -> np.ndarray:
    """The largest of some numbered patches, which must be more than a line."""
    from scipy import ndimage

    sizes = np.bincount(patches.ravel())[1:]
    body = patches == sizes.argmax() + 1
    width = max(np.count_nonzero(body.any(axis=axis)) for axis in (0, 1))
    if 2 * ndimage.distance_transform_edt(np.pad(body, 1)).max() < _THINNEST * width:
        raise InputError(
            "what it shows is only a thin line, which may be an outline with a gap. "
            "Close the line, or fill the body with a colour."
        )
    if others := int(np.sum(sizes > _SIZEABLE * sizes.max())) - 1:
        note(
            "mask", f"The picture shows {others + 1} patches, and the largest is taken as the body."
        )
    return body


def _from_mask(file: Path) -> np.ndarray:
    """In pixels, y up. The body is the largest patch that is unlike the picture's corners."""
    import contourpy
    import shapely
    from scipy import ndimage

    picture = as_shown(file)
    values = np.asarray(
        picture if picture.mode[0] in "IF" else picture.convert("RGBA"), dtype=float
    )
    values = values.reshape(*values.shape[:2], -1)
    if values.shape[2] == 4:
        values[..., :3] *= values[..., 3:] / 255
    unlike = np.linalg.norm(
        values - np.median(values[[0, 0, -1, -1], [0, -1, 0, -1]], axis=0), axis=2
    )
    # A mask may number its organs, so a few exact shades are all body; more shades mean a soft
    # edge.
    least = 0 if len(np.unique(unlike)) <= 8 else unlike.max() / 2
    patches, count = ndimage.label(ndimage.binary_fill_holes(unlike > least))
    if count == 0:
        raise InputError("it is all of one colour. Draw the body in another.")
    body = np.pad(_largest(patches), 6)[::-1] * 1.0
    rings = contourpy.contour_generator(
        z=ndimage.gaussian_filter(body, 1.5), line_type="Separate"
    ).lines(0.5)
    if not rings:
        raise InputError("the body in it is only a few pixels wide. Draw it larger.")
    ring = shapely.LinearRing(rings[int(np.argmax([len(one) for one in rings]))])
    return (
        shapely.get_coordinates(ring.interpolate(np.arange(_CORNERS) / _CORNERS, normalized=True))
        - 6
    )


def _from_variables(file: Path, name: str | None) -> np.ndarray | None:
    """A variable of points, or a struct with them as its `boundary`."""
    variables = arrays.read_variables(file)
    if name is None and len(variables) > 1:
        raise InputError(
            f"it holds several things. Name one as {file.name}:NAME, from: {', '.join(variables)}."
        )
    if name is not None and name not in variables:
        raise InputError(f"it has no variable '{name}'. {suggest(name, variables)}")
    value = variables[name or next(iter(variables))]
    return arrays.numeric(value.get("boundary") if isinstance(value, dict) else value)


def _from_table(file: Path, sheet: str | None) -> np.ndarray:
    """Two columns of numbers: x and then y, unless their titles say otherwise."""
    lines = read_lines(file, sheet)
    grid = parse_grid(lines)
    points = grid.values[:, ~np.isnan(grid.values).all(axis=0)]
    if sum(re.fullmatch(r"[^#]*\d.*[,;\s].*\d\W*", line) is not None for line in lines[1:]) > len(
        points
    ):
        raise InputError("some of its lines are not two plain numbers. Mend or remove them.")
    return (
        points[:, ::-1] if grid.titles and re.match(r"\W*y\b", grid.titles[0].lower()) else points
    )


def read_outline(path: Path) -> tuple[np.ndarray, bool]:
    """The corners, (points, 2), in the file's own units; and whether those are known to be m."""
    file, name = with_member(path)
    with reading(file, "an outline"):
        if file.suffix.lower() in PICTURES:
            return _from_mask(file), False
        is_text = file.suffix.lower() not in arrays.SUFFIXES
        if is_text and name is None and (places := places_in(file)) is not None:
            return Enclosure.of(places).outline, True
        read = _from_table if is_text else _from_variables
        points = read(file, name)
        if (
            points is None
            or points.ndim != 2
            or 2 not in points.shape
            or not np.isfinite(points).all()
        ):
            raise InputError(
                "an outline is two columns of numbers, x and y, "
                "with a row for each corner in order."
            )
        return points.real if points.shape[1] == 2 else points.real.T, False
