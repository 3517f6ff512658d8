"""The labels' probabilities and the pictures, for objects that are laid by hand."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from scipy.special import ndtr

import eit_dolfinx as eit
from eit_dolfinx.imaging.found import explanations, kind_and_label, label_probability
from eit_dolfinx.io.results import contents
from eit_dolfinx.ldg.raster import Raster
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.plotting import figures
from eit_dolfinx.plotting.colours import Scale
from eit_dolfinx.plotting.results import views
from eit_dolfinx.plotting.results.gathering import surface_of
from eit_dolfinx.plotting.scene import Drawing, Scene


def plane(region, sign, **more):
    outline, *holes = (ring.coords[:-1] for ring in shapely.get_rings(region))
    return kind_and_label(sign) | {"outline": outline, "holes": holes, "area": region.area} | more


def ball(center, radius, sign, **more):
    ellipsoid = {"center": center, "axes": (radius * np.eye(3)).tolist()}
    volume = 4 / 3 * np.pi * radius**3
    return (
        kind_and_label(sign) | {"center": center, "ellipsoid": ellipsoid, "volume": volume} | more
    )


def test_a_label_s_probability_is_gaussian_across_an_edge_and_shared_among_explanations():
    raster = Raster(Space(eit.rectangle([[0, 0], [2, 1]], 2), 1), 100)
    left = plane(shapely.box(0, 0, 1, 1), -1, edge_std=0.1)
    rod = plane(shapely.box(0.2, 0.3, 0.6, 0.7), 1, edge_std=1e-3)
    other = {"share": 0.2, "objects": [rod, left]}
    chances = label_probability(explanations([left], [other]), raster)
    x, y = np.moveaxis(raster.points, -1, 0)
    in_rod = (np.abs(x - 0.4) < 0.2) & (np.abs(y - 0.5) < 0.2)
    assert chances[2] == pytest.approx(0.2 * in_rod, abs=1e-4)
    # The wall, which the object touches on three sides, blurs nothing.
    assert chances[1] == pytest.approx(ndtr((1 - x) / 0.1) * (1 - 0.2 * in_rod), abs=0.025)
    assert chances.sum(axis=0) == pytest.approx(1, abs=1e-6)


def test_a_ball_s_probability_falls_alike_in_all_directions():
    raster = Raster(Space(eit.box([[-1, -1, -0.5], [1, 1, 0.5]], 1), 1), 48, 32)
    found = ball([0, 0, 0], 0.3, 1, edge_std=0.1)
    chances = label_probability(explanations([found], []), raster)
    depth = 0.3 - np.linalg.norm(raster.points, axis=-1)
    half_a_voxel = 1 / 48
    assert np.abs(chances[2] - ndtr(depth / 0.1)).max() < ndtr(half_a_voxel / 0.1) - 0.5 + 0.01


def test_an_empty_frame_has_no_probabilities_and_nor_has_a_result_without_error_bars_of_edges():
    raster = Raster(Space(eit.square(2), 1), 8)
    found = plane(shapely.box(0, 0, 0.5, 0.5), -1)
    arrays = contents._segmented(raster, [{"objects": []}, {}], True)
    water, empty = arrays["label_probability"][:, 0]
    assert (water == 1).all() and np.isnan(empty).all()
    assert list(contents._segmented(raster, [{"objects": [found]}], True)) == ["labels"]


def scene_of(mesh, objects, pixels):
    raster = Raster(Space(mesh, 1), pixels, pixels)
    water = np.ones(raster.inside.shape)
    return Scene(
        {"objects": objects, "calibration": {}, "converged": True},
        surface_of(eit.Body(mesh), [], []),
        list(raster.axes.values()),
        "conductivity",
        {"Reconstruction": water},
        Scale.about_background("", np.array([0.1, 10]), 1.0),
        {},
        None,
        None,
        {"Objects": Drawing(objects, water)},
    )


def colours_at(figure, axis, points):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    columns, rows = axis.transData.transform(points).T.astype(int)
    return np.asarray(canvas.buffer_rgba())[::-1][rows, columns]


def test_objects_are_drawn_as_sharp_as_their_outlines_whatever_the_pixels():
    ring = plane(shapely.box(-0.8, -0.8, 0.8, 0.8) - shapely.box(0, -0.5, 0.5, 0.5), -1)
    rod = plane(shapely.box(-0.6, -0.2, -0.2, 0.2), 1)
    objects = [rod | {"conductivity": 5.0}, ring | {"conductivity": 0.2}]
    scene = scene_of(eit.rectangle([[-1, -1], [1, 1]], 2), objects, 4)
    figure = figures.result_figure(scene, {})
    places = np.c_[[-0.84, -0.76, -0.64, -0.56, -0.04, 0.04], np.zeros(6)]
    values = np.array([1, 0.2, 0.2, 5, 0.2, 1])
    assert np.array_equal(colours_at(figure, figure.axes[1], places), scene.scale.rgba(values))


def tall_scene():
    places = [0.02, 0.01, 0.05], [-0.03, -0.03, 0.2], [0.0, 0.035, 0.35]
    objects = [ball(place, 0.012, 1, conductivity=5.0) for place in places]
    return scene_of(eit.box([[-0.05, -0.05, 0], [0.05, 0.05, 0.4]], 1), objects, 48)


def test_slices_pass_through_every_object_and_not_through_an_artefact():
    scene = tall_scene()
    spoilt = np.ones((48, 48, 48))
    spoilt[-3:, :3, :3] = 10
    focus = replace(scene, panels={"Reconstruction": spoilt}).focus
    crossing = [axis[index] for axis, index in zip(scene.axes, focus[::-1], strict=True)]
    for found in scene.summary["objects"]:
        assert np.abs(np.subtract(found["center"], crossing)).min() < 0.005


def test_a_tall_body_s_slices_hold_their_objects_and_their_labels_do_not_collide():
    scene = tall_scene()
    figure = figures.result_figure(scene, {})
    level, *upright = figure.axes[3:6]
    height = scene.axes[2][scene.focus[0]]
    (cut,) = (one for one in scene.summary["objects"] if abs(one["center"][2] - height) < 0.005)
    places = 100 * np.add(cut["center"][:2], [[0.005, 0.005], [0.01, 0.01]])
    shown = colours_at(figure, level, places)
    assert np.array_equal(shown, scene.scale.rgba(np.array([5.0, 1])))
    for axis in upright:
        boxes = [label.get_window_extent() for label in axis.get_xticklabels()]
        assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)


@pytest.mark.parametrize(("field", "sign"), [("conductivity", 1), ("resistivity", -1)])
def test_the_3d_view_has_the_objects_own_volumes(field, sign):
    scene = replace(tall_scene(), field=field)
    heights = sign * views._solids(scene, scene.summary["objects"])
    volume = np.mean(heights > 1) * 0.1 * 0.1 * 0.4
    assert volume == pytest.approx(4 * np.pi * 0.012**3, rel=0.1)  # each is three voxels high


def test_each_3d_view_has_its_own_objects_alone():
    scene = tall_scene()
    water = scene.panels["Reconstruction"]
    drawings = {"Some": Drawing(scene.summary["objects"], water), "None": Drawing([], water)}
    empty, some, none = views.layers(replace(scene, drawings=drawings)).values()
    assert np.array_equal(empty, none) and np.mean(some != none) > 1e-3
