"""Which objects the data need: a first guess from the pixel image, then objects dropped, added and split."""

import itertools
from collections.abc import Callable, Iterator

import contourpy
import numpy as np
import shapely
from scipy import ndimage

from eit_dolfinx.geometry.body import bounding_box
from eit_dolfinx.geometry.sampling import locate
from eit_dolfinx.imaging.shapes.fitting import SMALLEST, Likelihood, Trial, improve
from eit_dolfinx.imaging.shapes.outline import Shape, joined, pieces
from eit_dolfinx.imaging.summary import FoundObject
from eit_dolfinx.inverse.driver import Record
from eit_dolfinx.inverse.objective import Point
from eit_dolfinx.parallel import total

_NEEDED = 10.0  # by how much an object must lower −2 log evidence
_SMALL, _GAP = (0.1, 0.04)  # the radius of a small object, and a distance that counts as touching; in half-widths
_MOST_SOLVES = 110
_MOST_OBJECTS = 8
_GRID = 96


def _contrast_grid(point: Point, level: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x, y, and μ = (σ − σ⁰)/(σ + σ⁰) of the pixel image on that grid, NaN outside."""
    space = point.fit.model.space
    low, high = bounding_box(space.mesh)
    margin = 0.03 * (high - low)
    x, y = np.linspace(low - margin, high + margin, _GRID).T
    found = locate(space.mesh, np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
    ratio = point.sigma * point.scale / (level * point.fit.background)
    values = total(
        space.comm, found.matrix(space.functions)[:, : space.size] @ space.project((ratio - 1) / (ratio + 1))
    )
    return x, y, np.where(np.isfinite(found.distance), values, np.nan).reshape(_GRID, _GRID)


def _first_guess(x: np.ndarray, y: np.ndarray, contrast: np.ndarray, length: float, strong: float) -> list[Shape]:
    """The region round each peak of the image, down to half its height. A peak above `strong` is taken as extreme."""
    smooth = ndimage.gaussian_filter(np.nan_to_num(contrast), 1.0)
    left, shapes = np.abs(smooth), list[Shape]()
    while (peak := left.max()) > max(0.2 * np.abs(smooth).max(), 0.02) and len(shapes) < _MOST_OBJECTS:
        top = np.unravel_index(left.argmax(), left.shape)
        sign = int(np.sign(smooth[top]))
        regions = ndimage.label(sign * smooth > peak / 2)[0]
        region = regions == regions[top]
        # A region that runs into an earlier one is only its shoulder.
        new = bool((left[region] > 0).all())
        left[region] = 0
        rings = contourpy.contour_generator(x, y, ndimage.gaussian_filter(region * 1.0, 1.0)).lines(0.5)
        polygons = [shapely.Polygon(ring).buffer(0) for ring in rings if len(ring) > 3]
        if new and polygons:
            polygon = max(polygons, key=lambda one: one.area)
            # A pixel image spreads a strong object out and lowers it, but keeps the product of area and contrast.
            slack = 0.05 if peak > strong else 1 - peak
            shrink = np.sqrt(min(1.0, 1.2 * np.abs(smooth[region]).mean() / (1 - slack)))
            shape = Shape.around(shapely.affinity.scale(polygon, shrink, shrink, origin="centroid"), sign, slack)
            shapes += (
                [shape] if shape.polygon.is_valid and shape.radius * np.sqrt(1 - slack) > SMALLEST * length else []
            )
    return joined(shapes)


def _births(trial: Trial, places: np.ndarray) -> Iterator[tuple[float, list[Shape]]]:
    """The shapes and one more disc, where it would explain most of what is left; with the gain to be expected."""
    likelihood, length = trial.likelihood, trial.likelihood.length
    taken = shapely.union_all([shape.polygon for shape in trial.shapes])
    places = places[~shapely.dwithin(taken, shapely.points(places), 0.12 * length)]
    if len(places) == 0 or len(trial.shapes) >= _MOST_OBJECTS:
        return
    offsets = likelihood.cover.centres[:, None] - places
    bumps = np.exp(-np.sum(offsets**2, axis=2) / (0.1 * length) ** 2)
    responses = trial.response(bumps) / total(likelihood.space.comm, likelihood.cover.areas @ bumps + 1e-300)
    weighted = responses * trial.weights[:, None]
    if trial.shapes:  # the other objects would give way
        model = trial.quadratic
        taken_up = model.jacobian @ np.linalg.solve(model.normal(trial.weights), model.jacobian.T @ weighted)
        weighted -= taken_up * trial.weights[:, None]
    size = np.sum(weighted * responses, axis=0) + 1e-300
    moment = trial.residual @ weighted / size
    radius = np.sqrt(np.abs(moment) / (2 * np.pi))  # a perfect conductor or insulator has the moment ±2 × area
    for sign in (-1, 1):
        gain = moment**2 * size * (np.sign(moment) == sign) * (radius > SMALLEST * length)
        best = gain.argmax()
        disc = shapely.Point(places[best]).buffer(np.clip(radius[best], 0.06 * length, 0.2 * length))
        yield float(gain[best]), joined([*trial.shapes, Shape.around(disc, sign, 0.05)])


def _splits(trial: Trial) -> Iterator[list[Shape]]:
    """The shapes with a long or waisted one cut across."""
    for shape in trial.shapes:
        centre = complex(*shape.polygon.centroid.coords[0])
        offsets = shape.points - centre
        moment = np.sum(offsets**2) / np.sum(np.abs(offsets) ** 2)
        others = [other for other in trial.shapes if other is not shape]
        if len(lobes := pieces(shape.polygon, shape, 0.25)) > 1:
            yield [*others, *lobes]
        elif abs(moment) > 0.4:
            across = 1j * np.sqrt(moment / abs(moment)) * 10 * shape.radius
            cut = shapely.LineString([(z.real, z.imag) for z in (centre - across, centre + across)])
            parts = pieces(shape.polygon.difference(cut.buffer(0.2 * shape.radius)), shape)
            yield [*others, *parts]


def _sharpenings(trial: Trial) -> Iterator[list[Shape]]:
    """The shapes with a faint one made small and strong, which gives nearly the same data."""
    for shape in trial.shapes:
        if shape.slack > 0.2:
            centre = complex(*shape.polygon.centroid.coords[0])
            sharp = Shape(centre + (shape.points - centre) * np.sqrt((1 - shape.slack) / 0.95), shape.sign, 0.05)
            yield [sharp if other is shape else other for other in trial.shapes]


def _score(trial: Trial) -> float:
    # Errors at single electrodes look like small, faint objects, so those need far more evidence.
    sizes = [shape.radius * np.sqrt(1 - shape.slack) / trial.likelihood.length for shape in trial.shapes]
    # And two objects that touch, one of each kind, mostly cancel each other's errors.
    touching = sum(
        a.sign != b.sign and a.polygon.distance(b.polygon) < _GAP * trial.likelihood.length
        for a, b in itertools.combinations(trial.shapes, 2)
    )
    return trial.cost + 5 * _NEEDED * touching + sum(_NEEDED * (1 + (_SMALL / size) ** 4) for size in sizes)


def _prune(trial: Trial) -> Trial:
    """Drop the objects that the data do not need, the weakest first."""
    for _ in range(len(trial.shapes)):
        strengths = [shape.polygon.area * (1 - shape.slack) for shape in trial.shapes]
        weakest = trial.shapes[int(np.argmin(strengths))]
        kept = [shape for shape in trial.shapes if shape is not weakest]
        fewer = improve(Trial(trial.likelihood, kept), 5, 2.0)
        if _score(fewer) > _score(trial):
            break
        trial = fewer
        if not trial.shapes:
            break
    return trial


def _describe(shape: Shape, trial: Trial, level: float) -> FoundObject:
    space, cover = trial.likelihood.space, trial.likelihood.cover
    covered = cover.fractions(shape)[:, None]
    area = space.integrate(covered)
    return {
        "kind": "conductive" if shape.sign > 0 else "resistive",
        "label": 2 if shape.sign > 0 else 1,
        "center": [space.integrate(covered * space.points[..., axis]) / area for axis in (0, 1)],
        "area": area,
        "conductivity": shape.ratio * level * space.integrate(covered * trial.likelihood.fit.background) / area,
        "outline": np.c_[shape.points.real, shape.points.imag].tolist(),
    }


def find_objects(point: Point, level: float, progress: Callable[[Record], None]) -> list[FoundObject]:
    """The objects, largest first, given the pixel image and the factor `level` on its background; collective."""
    likelihood = Likelihood(point, level)
    x, y, contrast = _contrast_grid(point, level)
    deep = ndimage.binary_erosion(np.isfinite(contrast), iterations=4)
    places = np.stack(np.meshgrid(x, y), axis=-1)[::3, ::3][deep[::3, ::3]]
    bold, mild = (_first_guess(x, y, contrast, likelihood.length, strong) for strong in (0.3, 0.7))
    best = improve(Trial(likelihood, bold), 18, 1.0)
    # Size and contrast trade against each other along a curved valley, which is entered from both ends.
    if [shape.slack for shape in mild] != [shape.slack for shape in bold]:
        best = min(best, improve(Trial(likelihood, mild), 12, 1.0), key=_score)
    best = _prune(best)
    while likelihood.solves < _MOST_SOLVES - 20:
        progress({"objects": len(best.shapes)})
        births = sorted(_births(best, places), key=lambda pair: -pair[0])
        for shapes in [*_sharpenings(best), *(shapes for gain, shapes in births if gain > _NEEDED), *_splits(best)]:
            if likelihood.solves >= _MOST_SOLVES - 15:
                continue
            trial = improve(Trial(likelihood, shapes), 9, 1.0)
            if _score(trial) < _score(best) - 3:
                best = _prune(improve(trial, 5, 1.0))
                break
            best = min(best, trial, key=_score)
        else:
            break
    best = improve(best, 12, 0.2)
    objects = [_describe(shape, best, level) for shape in best.shapes]
    return sorted(objects, key=lambda found: -found["area"])
