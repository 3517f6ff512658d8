"""Large and strong objects, linings, the kinds of outline, and error bars."""

import numpy as np
import pytest
import shapely
from helpers import value_at

import eit_dolfinx as eit
from eit_dolfinx.geometry.phantoms import Ball, Box, Phantom, Polygon

PAIRS = eit.Protocol.named(16)
DISC = shapely.Point(0, 0).buffer(1, 64)
LAYER = shapely.box(-2, 0.4, 2, 2)


@pytest.fixture
def image(tank, measure):
    def run(truth, *, referenced=True, exclude=(), **options):
        data = measure(truth, PAIRS).without(list(exclude))
        reference = measure(1.0, PAIRS, seed=1) if referenced else None
        return eit.reconstruct(eit.ElectrodeModel(tank.body), data, reference=reference, **options)

    return run


def overlap(found, true):
    region = shapely.Polygon(found["outline"], found.get("holes"))
    true = true.intersection(DISC)
    return region.intersection(true).area / region.union(true).area


@pytest.mark.parametrize(
    ("region", "ratio", "referenced"),
    [
        (shapely.Point(0, 0).buffer(0.6), 1e-4, True),
        (shapely.Point(0, 0).buffer(0.78), 1e-4, False),
        (shapely.Point(0.05, 0).buffer(0.75), 1e3, True),
        (LAYER, 1e-4, True),
    ],
    ids=["core", "thin annulus", "metal", "gas layer"],
)
def test_one_large_object_and_the_true_drift(image, region, ratio, referenced):
    result = image(
        Phantom(1.07, [Polygon(region.exterior.coords[:], 1.07 * ratio)]),
        referenced=referenced,
        segment=True,
    )
    (found,) = result.objects
    calibration = result.summary["calibration"]
    assert result.converged and found["label"] == 1 + (ratio > 1) and overlap(found, region) > 0.9
    assert calibration["background"] * (1 + calibration["background_drift"]) == pytest.approx(
        1.07, abs=0.05
    )
    assert calibration["background_drift"] == pytest.approx(0.07 * referenced, abs=0.05)


def test_a_layer_over_excluded_electrodes_is_resistive_in_the_image_too(image):
    result = image(Phantom(1.0, [Box((0, 1.4), (4, 2), 1e-4)]), exclude=[15, 16, 1, 2, 3])
    pixels = result.pixels()
    assert value_at(pixels, (0, 0.7)) < 0.2 and value_at(pixels, (0, -0.3)) == pytest.approx(
        1, abs=0.15
    )
    assert abs(result.summary["calibration"]["background_drift"]) < 0.05


def test_an_object_is_found_inside_a_lining(image):
    result = image(
        Phantom(0.4, [Ball((0, 0), 0.8, 1.0), Ball((0.2, -0.2), 0.22, 100.0)]), segment=True
    )
    lining, metal = result.objects
    assert (lining["shape"], lining["kind"], metal["kind"]) == ("lining", "resistive", "conductive")
    assert overlap(lining, DISC.difference(shapely.Point(0, 0).buffer(0.8))) > 0.8
    assert [
        value_at(result.pixels(), place, "labels") for place in ((0, 0.9), (0, 0.5), (0.2, -0.2))
    ] == [1, 0, 2]


def test_an_object_is_kept_within_a_faint_ring(image):
    truth = Phantom(
        1.0, [Ball((0.2, 0), 0.55, 0.85), Ball((0.2, 0), 0.4, 1.0), Ball((0.2, 0), 0.2, 5.0)]
    )
    assert value_at(image(truth, segment=True).pixels(), (0.2, 0), "labels") == 2


@pytest.mark.parametrize(("host", "rod"), [(0.5, 0.01), (2.5, 100.0)])
def test_a_rod_is_found_within_a_faint_object_of_its_own_kind(image, host, rod):
    truth = Phantom(1.0, [Ball((0.1, 0.1), 0.5, host), Ball((0.25, -0.05), 0.16, rod)])
    outer, inner = image(truth, segment=True).objects
    assert overlap(outer, shapely.Point(0.1, 0.1).buffer(0.5)) > 0.9
    assert overlap(inner, shapely.Point(0.25, -0.05).buffer(0.16)) > 0.7
    assert outer["conductivity"] == pytest.approx(host, rel=0.15)
    assert inner["kind"] == outer["kind"]


def test_the_evidence_tells_a_triangle_from_a_circle(image):
    corners = [(-0.35 + 0.4 * np.cos(angle), 0.4 * np.sin(angle)) for angle in (0.3, 2.4, 4.5)]
    triangle, circle = image(
        Phantom(1.0, [Polygon(corners, 0.01), Ball((0.5, 0.1), 0.2, 50.0)]), segment=True
    ).objects
    assert triangle["shape"] in ("triangle", "free") and circle["shape"] == "circle"
    assert overlap(triangle, shapely.Polygon(corners)) > 0.8


def test_error_bars_hold_the_truth_and_widen_with_the_noise(tank, measure, tmp_path):
    truth = Phantom(1.0, [Ball((0.3, -0.2), 0.2, 0.3)])
    spreads = []
    for noise in (1e-3, 8e-3):
        data = measure(truth, PAIRS, noise)
        empty = measure(1.0, PAIRS, noise, seed=1)
        result = eit.reconstruct(tank, data, reference=empty, segment=True, uncertainty=True)
        (found,) = result.objects
        errors = np.r_[found["center"], found["area"]] - [0.3, -0.2, np.pi * 0.04]
        spreads.append(np.r_[found["center_std"], found["area_std"]])
        assert (np.abs(errors) < 3 * spreads[-1]).all()
    assert (spreads[1][:2] > 2 * spreads[0][:2]).all() and spreads[0][0] < 0.01
    result.save(tmp_path, draw=False)
    loaded = eit.Result.load(tmp_path).pixels()
    for name in ("std", "label_probability"):
        assert np.array_equal(loaded[name], result.pixels()[name], equal_nan=True)
    resistive = loaded | {"chance": loaded["label_probability"][1]}
    within, edge, far = (value_at(resistive, (x, -0.2), "chance") for x in (0.3, 0.5, -0.3))
    assert within > 0.95 and 0.05 < edge < 0.95 and far < 0.01
