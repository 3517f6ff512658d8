"""The objects and the alternatives that are reported, from scenes laid by hand."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
import shapely
from laid_scenes import CUBE, SQUARE, ball, disc, lining, scene

import eit_dolfinx as eit
from eit_dolfinx.geometry.lattice import lattice
from eit_dolfinx.imaging.shapes import explanations
from eit_dolfinx.imaging.shapes.descent import Fitted, plausible
from eit_dolfinx.imaging.shapes.outlines import Figure
from eit_dolfinx.imaging.shapes.parts.cover import Cover
from eit_dolfinx.imaging.shapes.plane import consensus
from eit_dolfinx.imaging.shapes.problem import conductivity_of
from eit_dolfinx.imaging.shapes.scenes import Inclusion
from eit_dolfinx.imaging.shapes.solid import consensus as solid_consensus


def test_plausible_scenes_are_weighted_by_their_tempered_scores_and_counted_once():
    def shares(levels, scores):
        fits = [
            Fitted(scene(level=level), score, 0)
            for level, score in zip(levels, scores, strict=True)
        ]
        found = plausible(fits, lambda one: one.level, lambda one, other: abs(one - other))
        return {one.level: share for share, one in found}

    weights = np.exp(-np.array([0, 6, 20]) / 6)
    assert shares([1, 1.02, 2, 3, 4], [100, 101, 106, 120, 122]) == pytest.approx(
        dict(zip([1, 2, 3], weights / weights.sum(), strict=True))
    )
    assert len(shares(range(20), [0] * 20)) == 12


@cache
def problem_on(body):
    corners = [[-2] * body.dimension, [2] * body.dimension]
    mesh = (
        eit.rectangle(corners, 2, cell_type="triangle") if body is SQUARE else eit.box(corners, 2)
    )
    cells = lattice(eit.Body(mesh), 0.1 if body is SQUARE else 0.5)
    merge = sp.eye_array(len(cells.cells), format="csr")
    return SimpleNamespace(
        lattice=cells, body=body, background=3.0, cover=lambda one: Cover(cells, merge, one)
    )


def agreed(*scenes):
    return consensus.Consensus(
        problem_on(SQUARE), [Fitted(one, 0.1 * k, 0) for k, one in enumerate(scenes)]
    )


def reported(*scenes):
    found = agreed(*scenes)
    return [one.found for one in found.objects(found.plausible)]


def test_the_objects_of_one_scene_are_reported_within_the_body():
    ring = Inclusion(Figure(-1 + 0j, 0.9 + 0j), 1, 0.5, Figure(-1 + 0j, 0.5 + 0j))
    pierced = replace(disc(1 - 1.3j, 0.3), hole=Figure(1 - 1.3j, 0.07 + 0j))
    cut = disc(2, 1, slack=0.4)
    found = agreed(scene(cut, pierced, ring, disc(1.5j, 0.078), disc(1 + 1.5j, 0.083), level=2.0))
    largest, *others = found.objects(found.plausible)
    first, second, third, _ = (one.found for one in (largest, *others))
    assert (first["kind"], first["label"], first["shape"], first["conductivity"]) == (
        "conductive",
        2,
        "ring",
        pytest.approx(18),
    )
    assert (first["area"], largest.region.area, largest.edge) == pytest.approx(
        (0.56 * np.pi, 0.56 * np.pi, 2.8 * np.pi), rel=5e-3
    )
    assert len(first["outline"]) == len(first["holes"][0]) == 48 and "holes" not in third
    assert (second["kind"], second["label"], second["shape"], second["conductivity"]) == (
        "resistive",
        1,
        "circle",
        pytest.approx(1.5),
    )
    expected = pytest.approx([2 - 4 / (3 * np.pi), 0, np.pi / 2], abs=5e-3)
    assert [*second["center"], second["area"]] == expected and found.measures(cut) == expected
    assert found.measures(disc(9, 1)).tolist() == [0, 0, 0]
    assert found.wall_share(scene(cut, ring)) == pytest.approx(2 / 16, rel=0.01)
    assert reported(scene(lining(1)))[0]["shape"] == "lining"


def test_the_majority_decides_and_the_likest_outline_stands_for_it():
    scenes = [
        scene(disc(0, radius, slack=slack))
        for radius, slack in ((0.9, 0.1), (1.0, 0.5), (1.1, 0.3))
    ]
    scenes[0] = scene(*scenes[0].objects, disc(1.5 + 1.5j, 0.3, 1))
    (found,) = reported(*scenes)
    assert (found["area"], found["conductivity"]) == pytest.approx((np.pi, 1), rel=5e-3)
    (lens,) = reported(scene(disc(-0.5, 1)), scene(disc(0.5, 1)), scene())
    assert lens["area"] == pytest.approx(2 * np.pi / 3 - 0.75**0.5, rel=0.01)
    assert consensus._difference(shapely.box(0, 0, 2, 2), shapely.box(1, 0, 3, 2)) == pytest.approx(
        2 / 3
    )
    assert (
        len(
            agreed(
                scenes[1], scene(disc(0, 1.01)), scene(disc(0, 1), disc(1.5 + 1.5j, 0.3, 1))
            ).plausible
        )
        == 2
    )


@pytest.mark.parametrize("sign", [-1, 1])
def test_an_object_within_another_is_reported_with_the_contrasts_of_both(sign):
    host, rod = reported(scene(disc(0.5, 0.3, sign, 0.2), disc(0, 1.5, slack=0.5)))
    assert [host["area"], rod["area"]] == pytest.approx(np.pi * np.array([2.25, 0.09]), rel=5e-3)
    assert [host["conductivity"], rod["conductivity"]] == pytest.approx([1, 9.0**sign])


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(("place", "bite"), [(0.5, 0.0), (1.45, 0.1095)])
def test_an_object_that_presses_into_a_lining_stays_whole_and_apart(sign, place, bite):
    layer, rod = reported(scene(lining(1.5), disc(place, 0.3, sign)))
    assert rod["area"] == pytest.approx(0.09 * np.pi, rel=5e-3)
    assert layer["area"] == pytest.approx(16 - 2.25 * np.pi * 0.997 - bite, abs=0.015)


def test_the_best_scene_s_outline_stands_for_a_majority_that_is_like_it():
    ovals = [Inclusion(Figure(0j, 1 + 0j, skew), -1, 0.2) for skew in (0.04, 0.06, 0.08)]
    (found,) = reported(scene(disc(0, 1)), *map(scene, ovals))
    assert found["shape"] == "circle"


def test_a_ring_that_two_rods_cut_through_keeps_both_halves():
    ring = replace(disc(0, 1.4), hole=Figure(0j, 1.2 + 0j))
    found = reported(scene(ring, disc(1.3, 0.2, 1), disc(-1.3, 0.2, 1)))
    assert [one["label"] for one in found] == [1, 1, 2, 2]
    assert found[0]["center"][1] == pytest.approx(-found[1]["center"][1], rel=1e-3)


def test_an_object_s_conductivity_is_that_of_its_own_layer_times_its_contrast():
    problem = problem_on(SQUARE)
    layered = np.where(problem.lattice.centres[:, 1] > 0, 10.0, 1.0)
    objects = disc(1j, 0.5, slack=0.5), disc(-1j, 0.5, slack=0.5)
    problem = SimpleNamespace(**vars(problem) | {"background": layered})
    found = [conductivity_of(problem, scene(*objects, level=1.5), one) for one in objects]
    assert found == pytest.approx([5, 0.5])


def test_scenes_with_other_objects_are_grouped_and_the_heaviest_group_comes_first():
    usual = [scene(disc(0, radius)) for radius in (0.9, 1.0, 1.1, 1.2, 1.3, 1.4)]
    halves = scene(disc(-0.5, 0.45), disc(0.5, 0.45))
    with_metal = [scene(disc(0, 1), disc(1.5j, radius, 1)) for radius in (0.2, 0.3)]
    speck = scene(disc(0, 0.3))
    found = agreed(*usual, halves, *with_metal, speck)
    groups = explanations.dissenting(found, found.objects(found.plausible))
    assert [[one for _, one in group] for group in groups] == [with_metal, [halves], [speck]]
    weights = np.exp(-0.1 * np.arange(10) / 6)
    assert explanations.share(groups[0]) == pytest.approx(weights[7:9].sum() / weights.sum())


def test_in_3d_the_best_scene_is_reported():
    whole = ball(-1, 0.6, 1, 0.5, np.array([0.3, 0, 0.2, 0, 0]))
    half = ball(2, 1.2)
    others = scene(whole, ball(2, 1.203)), scene(whole, ball(2, 1.2, 1)), scene(half)
    fits = [Fitted(one, 0, 0) for one in (scene(whole, half, level=2.0), *others)]
    found = solid_consensus.Consensus(problem_on(CUBE), fits)
    larger, smaller = found.objects(found.plausible)
    first = larger.found
    second = smaller.found
    assert len(found.plausible) == 3 and smaller.region is whole.outer
    assert (first["label"], first["volume"]) == (1, pytest.approx(half.region.area / 2, rel=0.03))
    assert first["center"] == pytest.approx([2 - 0.45, 0, 0.3], abs=0.02) and first["ellipsoid"][
        "center"
    ] == [2, 0, 0.3]
    assert (second["shape"], second["conductivity"], smaller.edge) == (
        "ellipsoid",
        pytest.approx(18),
        pytest.approx(4 * np.pi * 0.36, rel=0.06),
    )
    axes = np.array(second["ellipsoid"]["axes"])
    assert axes.T @ axes == pytest.approx(whole.outer.axes @ whole.outer.axes)
    assert found.wall_share(scene(half)) == pytest.approx(np.pi * 1.44 / 96, rel=0.1)
