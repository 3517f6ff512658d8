"""The lung measures and the figures of merit, worked by hand."""

import numpy as np
import pytest

from eit_dolfinx.analysis.measures import distribution, dynamics
from eit_dolfinx.analysis.measures.compliance import losses
from eit_dolfinx.analysis.merit import merit


def test_shares_layers_centre_and_inhomogeneity():
    tidal = np.array([[np.nan, 1, 0, np.nan], [4, 3, 1, -1], [0, 0, 1, 0], [0, 0, 0, 0]])
    found = distribution.measure(tidal, distribution.ventilated(tidal))
    halves = {"right": 0.8, "left": 0.2, "front": 0.9, "back": 0.1}
    corners = {"front_right": 0.8, "front_left": 0.1, "back_right": 0, "back_left": 0.1}
    assert found.shares == pytest.approx(halves | corners)
    assert found.layers == pytest.approx([0.1, 0.8, 0.1, 0])
    assert found.center_of_ventilation == pytest.approx(
        {"front_to_back": 0.375, "right_to_left": 0.325}
    )
    assert found.global_inhomogeneity == pytest.approx(0.5)


def test_a_pixel_on_the_midline_is_shared():
    found = distribution.measure(np.array([[2.0, 4, 0], [0, 0, 2]]), np.ones((2, 3), dtype=bool))
    assert (found.shares["right"], found.shares["back_left"]) == pytest.approx((0.5, 0.25))
    assert found.layers == pytest.approx([0.375, 0.375, 0.125, 0.125])


def test_the_lung_is_what_has_over_a_fifth_of_the_largest_change_and_its_mirror_image():
    tidal = np.array([[10, 2.1, 1.9, 0.3, np.nan, -1, 0, 6, 0.5, 0.9]])
    lung = distribution.lung_region([tidal])
    assert np.flatnonzero(lung).tolist() == [0, 1, 2, 7, 8, 9]
    assert np.flatnonzero(distribution.lung_region([tidal, -tidal])).tolist() == [
        0,
        1,
        2,
        5,
        7,
        8,
        9,
    ]
    inhomogeneity = distribution.measure(tidal, lung).global_inhomogeneity
    assert inhomogeneity == pytest.approx((8 + 0.1 + 0.1 + 4 + 1.5 + 1.1) / 21.4)


def test_masks_of_any_size_cover_parts_of_pixels():
    body = np.array([[True, True], [True, False]])
    mask = np.zeros((3, 4))
    mask[:2, 1:] = 1
    found = distribution.covers({"a": mask}, body)["a"]
    assert found == pytest.approx(np.array([[1 / 2, 1], [1 / 6, 0]]))


def test_the_delay_is_the_time_to_two_fifths_of_a_pixel_s_own_rise():
    time = np.linspace(0, 1, 101)[:, None, None]
    images = 7 + np.array([[1, 3, 0.3]]) * time ** np.array([[1, 2, 1]])
    assert dynamics.delays(images)[0] == pytest.approx(
        [0.4, 0.4**0.5, np.nan], abs=1e-4, nan_ok=True
    )
    assert dynamics.delays(np.array([0, 0.2, 1.0])[:, None, None]) == pytest.approx(0.625)


def test_collapse_and_overdistension_are_weighted_by_the_best_compliance():
    # Pixels that are best at the high, the middle and the low PEEP, and one outside the lung.
    compliance = np.array([[6, 1, -1, 0.1], [3, 2, 1, 0.1], [0, 1.5, 2, 0.0]])
    drives = np.array([10.0, 5, 20])
    tidals = (compliance * drives[:, None])[:, None]
    found = losses(tidals, np.array([[1, 1, 1, 0]]) > 0, np.array([20.0, 12, 4]), drives)
    assert found.totals == pytest.approx(np.array([[0, 3, 6 + 0.5], [1 + 2, 1, 0]]) / 10)
    assert found.maps[0, 2, 0] == pytest.approx([1, 0.25, 0, np.nan], nan_ok=True)
    assert found.maps[1, 0, 0] == pytest.approx([0, 0.5, 1, np.nan], nan_ok=True)
    # Collapse exceeds overdistension by 0.2 at 12, and falls short by 0.3 at 20.
    assert found.crossing == pytest.approx(12 + 8 * 0.2 / 0.5)


def test_figures_of_merit_of_an_ellipse_with_a_ring():
    x = np.linspace(-1, 1, 801)
    y = -np.linspace(-1, 1, 401)
    across, up = np.meshgrid(x, y)
    ellipse = np.hypot((across - 0.3) / 0.4, up / 0.1)
    image = np.select(
        [ellipse < 0.5, ellipse < 1, ellipse < 1.1, ellipse < 1.5], [4, 1.1, 0.9, -0.2], 0
    )
    found = merit(np.where(np.hypot(across, up) < 1, image, np.nan), x, y, 0.45)
    inside = 4 / 4 + 1.1 * 3 / 4
    ring = 0.2 * (1.5**2 - 1.1**2)
    assert found.amplitude * 0.0025 * 0.005 == pytest.approx(
        np.pi * 0.04 * (inside + 0.9 * 0.21 - ring), rel=0.01
    )
    assert (found.position_error, found.resolution) == pytest.approx((0.15, 0.2), rel=0.01)
    # An ellipse shares (4/π) arctan √(b/a) of its area with the circle of the same area.
    assert found.deformation == pytest.approx(1 - 4 / np.pi * np.arctan(0.5), rel=0.01)
    assert found.ringing == pytest.approx(ring / inside, rel=0.02)
