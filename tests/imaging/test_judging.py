"""Settings, verdicts, images, backgrounds and blind spots, worked by hand."""

from dataclasses import replace
from types import SimpleNamespace

import devices
import numpy as np
import pytest
import toys

import eit_dolfinx as eit
from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging import blind_spots, found
from eit_dolfinx.imaging.choice import check_request
from eit_dolfinx.imaging.frame import background
from eit_dolfinx.imaging.frame.levels import DriftingLevel, EstimatedLevel, GivenLevel
from eit_dolfinx.imaging.image import Image, limited
from eit_dolfinx.imaging.kinds import kind_of
from eit_dolfinx.imaging.settings import Request, Settings, conductivity_bounds
from eit_dolfinx.imaging.verdict import Balance, judge, weak_evidence
from eit_dolfinx.ldg.space import Space

SETTINGS = Settings("hybrid", "h1", None, None, None, 3, 0.9, 60, 50, 0.02)
LINE = eit.Parameters(lambda p, x: p[0] * x[0], [0], 1)


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("alpha", [0, 1e9], [-1e-9]),
        ("noise", [0, 0.99], [-1e-9, 1]),
        ("tau", [0.01], [0]),
        ("rho", [0.01, 0.99], [0, 1]),
        ("tolerance", [0, 0.99], [-1e-9, 1]),
        ("max_inner", [1, 1000], [0, 1001]),
        ("max_iterations", [1], [0]),
        ("bounds", [(0.01, 0.02)], [(0, 1), (1, 1), (1, 2, 3), 5]),
    ],
)
def test_the_range_of_each_setting(name, good, bad):
    assert [getattr(replace(SETTINGS, **{name: value}), name) for value in good] == good
    for value in bad:
        with pytest.raises(eit.InputError):
            replace(SETTINGS, **{name: value})


def test_settings_are_plain_floats_and_bounds_hold_the_background():
    settings = replace(SETTINGS, alpha=np.int64(2), bounds=[1, 2])
    assert repr((settings.alpha, settings.tau, settings.bounds)) == "(2.0, 3.0, (1.0, 2.0))"
    assert conductivity_bounds(None, (2, 3), 10) == (0.2, 30)
    assert conductivity_bounds((2, 3), (2 - 1e-13, 3 + 1e-13), 10) == (2, 3)
    for given in ((2.001, 9), (1, 2.999)):
        with pytest.raises(eit.InputError, match="2 to 3 S/m, is not within"):
            conductivity_bounds(given, (2, 3), 10)


@pytest.mark.parametrize(
    ("asked", "changes", "frames", "words"),
    [
        ({"segment": True, "uncertainty": True}, {}, 1, None),
        ({"complex": True, "uncertainty": True, "unknowns": LINE}, {}, 1, None),
        ({"complex": True, "noise_figure": 0.5}, {}, 2, None),
        ({}, {"method": "newton-cg"}, 1, None),
        ({"segment": True}, {}, 2, "Segmentation takes one frame"),
        ({"unknowns": LINE}, {}, 2, "parameters takes one frame"),
        ({"uncertainty": True}, {"method": "newton-cg"}, 1, "needs the method 'hybrid'"),
        ({"segment": True, "complex": True}, {}, 1, "real conductivity"),
        ({"segment": True, "unknowns": LINE}, {}, 1, "pixel image"),
        ({"unknowns": np.add}, {}, 1, "must be Parameters"),
        ({"noise_figure": 0}, {}, 2, "noise figure"),
        ({"noise_figure": 1}, {}, 1, "α of a linear series"),
        ({"noise_figure": 1}, {"alpha": 1}, 2, "α of a linear series"),
    ],
)
def test_what_may_be_asked_together(asked, changes, frames, words):
    try:
        check_request(Request(**asked), replace(SETTINGS, **changes), frames)
    except eit.InputError as error:
        assert words in str(error)
    else:
        assert words is None


def test_a_model_of_another_kind_is_refused():
    assert kind_of(devices.small_tank()).name == "electrodes"
    with pytest.raises(eit.InputError, match="not str"):
        kind_of("tank")


def test_a_balance_is_made_of_root_mean_squares():
    assert Balance.of(np.array([1, 7, np.nan]), np.array([2, np.nan, -2]), 0.1) == Balance(
        5, 2, 0.1
    )
    assert Balance.together([Balance(1, 2, 7), Balance(7, 2, 17)]) == Balance(5, 2, 13)
    assert [Balance(*sizes, 0).explained for sizes in ((2, 0.5), (1, 2), (0, 0))] == [0.9375, 0, 1]
    assert [Balance(9, 5, 2).beyond_noise(margin) for margin in (2, 3)] == [3, 0]


SIGN = Finding("sign", "Sign.")
PROTOCOL = Finding("protocol", "Order.")
NOTE = Finding("plane", "Flat.", fault=False)


@pytest.mark.parametrize(
    ("balance", "findings", "poor"),
    [
        ((0.1, 0.049, 0), [], False),
        ((0.1, 0.051, 0), [], True),
        ((0.1, 0.051, 0.01), [], False),
        ((0.02, 0.019, 0), [], False),
        ((0.03, 0.021, 0), [], True),
        ((9, 0.149, 0), [], False),
        ((9, 0.151, 0), [], True),
        ((0.1, 0.018, 0.1), [SIGN], False),
        ((0.1, 0.018, 0.1), [PROTOCOL], True),
        ((0.1, 0.017, 0.1), [PROTOCOL], False),
    ],
)
def test_when_a_fit_is_poor(balance, findings, poor):
    found = judge("converged", Balance(*balance), findings)
    assert (found["stop_reason"], found["converged"]) == (
        ("poor_fit", False) if poor else ("converged", True)
    )
    assert judge("max_iterations", Balance(*balance), findings)["stop_reason"] == "max_iterations"


def test_the_words_of_a_verdict():
    def message(reason, *balance, findings=(), **settings):
        return judge(reason, Balance(*balance), findings, replace(SETTINGS, **settings))["message"]

    assert (
        message("converged", 1, 0.01401, 0.01)
        == "The image no longer changes. It explains 99.9 % of the signal; the rest is like noise."
    )
    assert message("linear", 1, 0.12, 0.01).endswith(
        "The image explains 98.5 % of the signal; the rest is 12.0 % of the measurements."
    )
    assert "explains" not in message("no_signal", 0.01, 0.01, 0.01)
    assert [
        "like noise" in message("discrepancy", 1, left, 0.01, method="newton-cg")
        for left in (0.035, 0.037)
    ] == [True, False]
    assert "like noise" in message("discrepancy", 1, 0.014, 0.01, method="newton-cg", tau=1)
    assert message("converged", 1, 0.5, 1, findings=[NOTE, SIGN, PROTOCOL]).endswith(
        "is 50.0 % of the measurements. Likely cause: Order."
    )
    held = (
        {"alpha": 1},
        {"bounds": (1, 2)},
        {"alpha": 1, "method": "newton-cg"},
        {"findings": [NOTE]},
    )
    assert ["hold the image back" in message("converged", 1, 0.5, 0, **one) for one in held] == [
        True,
        True,
        False,
        False,
    ]
    assert judge("stalled", Balance(1, 0, 0), [NOTE])["warnings"] == [
        {"code": "plane", "message": "Flat."}
    ]


def test_which_points_a_reported_object_covers():
    ring = {
        "outline": [[0, 0], [3, 0], [3, 3], [0, 3]],
        "holes": [[[1, 1], [2, 1], [2, 2], [1, 2]]],
    }
    assert found.covers(ring, np.array([[0.5, 2.5], [1.5, 1.5], [4, 1]])).tolist() == [
        True,
        False,
        False,
    ]
    solid = {"ellipsoid": {"center": [1, 1, 1], "axes": [[0, 2, 0], [0.5, 0, 0], [0, 0, 1]]}}
    points = np.array([[1, 2.9, 1], [1.6, 1, 1]])
    assert found.solid_reach(solid, points) == pytest.approx([0.95, 1.2]) and found.covers(
        solid, points
    ).tolist() == [True, False]


def test_a_field_is_drawn_toward_its_mean_just_far_enough_to_keep_the_bounds():
    space = Space(eit.square(1), 2)
    x = space.points[..., 0]
    for field, bounds, expected in [
        (3 + x, (1, 5), 3 + x),
        (3 + x, (2.5, 5), 3 + x / 2),
        (3 + 3 * x**2, (0, 5), 3.5 + 1.5 * x**2),
        (3 - 3 * x**2, (-9, 2.5), 2.5 - 1.5 * x**2),
        (3 + x, (4, 5), 4 + 0 * x),
    ]:
        assert space.values(limited(space, space.project(field), bounds)) == pytest.approx(expected)


def test_an_image_s_frames_extras_and_errors():
    space = Space(eit.square(2), 1)
    one = space.project(np.ones_like(space.weights))
    x = space.project(space.points[..., 0])
    told = {"bounds": [0.1, 9], "strongest_frame": 2, "pixels": 8}
    extras = {"std": one, "susceptivity": np.array([3 * one, x])}
    image = Image(
        eit.Body(space.mesh), space, 2 * one, x[None], np.array([[0.1], [0.5]]), told, extras
    )
    assert image.series and image.raster.inside.shape == (8, 8)
    assert image.conductivity(0) == pytest.approx(2 * one + 0.1 * x) and image.extra("std") is one
    assert image.extra("susceptivity") == pytest.approx(3 * one + 0.5 * x)
    assert sorted(image.at_centres(x)) == pytest.approx([-0.5, -0.5, 0.5, 0.5])
    assert image.errors(lambda x: 2 + 2 * x[0]) == {
        "height": pytest.approx(2.25),
        "relative_error": pytest.approx(0.75),
    }
    assert image.errors(2.0)["relative_error"] is None
    single = replace(image, amplitudes=np.ones((1, 1)), summary={"pixels": 0})
    assert not single.series and single.strongest == 0 and single.raster.inside.shape == (256, 256)


SQUARE = Space(eit.rectangle([[-2, -2], [2, 2]], 40), 1)
X, Y = np.moveaxis(SQUARE.points, -1, 0)
ALONG = np.linspace(-2, 2, 81)
WALL = SimpleNamespace(
    points=np.array([[[s, t]] for a in (-2, 2) for b in ALONG for s, t in ((a, b), (b, a))])
)


def image_of(logarithm):
    problem = SimpleNamespace(
        model=SimpleNamespace(space=SQUARE), parameterisation=SimpleNamespace(background=3.0)
    )
    sigma = 3 * np.exp(logarithm)
    return SimpleNamespace(
        problem=problem, conductivity=sigma, tangent=SimpleNamespace(sigma=sigma)
    )


@pytest.mark.parametrize(
    ("half_side", "core", "rest", "prior", "expected"),
    [
        # The rim, 0.2 wide, counts four times: with it the rest has 25.1 less the core's area.
        (1.7, -1.0, 0.5, EstimatedLevel(), 0.5),
        (1.8, -1.0, 0.5, EstimatedLevel(), -1.0),
        (1.0, 0.05, 0.5, DriftingLevel(0.03), 0.05),
        (0.7, 0.05, 0.5, DriftingLevel(0.03), 0.5),
        (1.0, 0.05, 0.5, GivenLevel(), 0),
    ],
)
def test_the_background_is_the_commonest_material_by_the_wall_and_the_reference(
    half_side, core, rest, prior, expected
):
    field = np.where(np.maximum(np.abs(X), np.abs(Y)) < half_side, core, rest) + 0.02 * np.sin(
        7 * X
    )
    assert np.log(background.background_level(image_of(field), WALL, prior)) == pytest.approx(
        expected, abs=5e-3
    )


def test_the_level_and_the_phase_are_medians_over_what_is_like_the_background():
    field = np.select(
        [X < -0.4, X < 0.4, X < 1.4], [0.5 + 0.1j, 0.6 + 0.3j, 0.4 + 0.2j + 0.01j * Y], 0.9 + 1j
    )
    assert np.log(
        background.background_level(image_of(field), WALL, EstimatedLevel())
    ) == pytest.approx(0.5, abs=1e-6)
    assert background.background_phase(image_of(field), np.exp(0.5)) == pytest.approx(
        0.184, abs=1e-3
    )
    assert background.background_phase(image_of(field), np.exp(0.74)) == pytest.approx(
        0.3, abs=1e-3
    )
    assert background.background_phase(image_of(field), 99) == pytest.approx(0.196, abs=1e-3)
    for edge, size, large in ((1.1, 0.75, True), (1.3, 0.75, False), (1.1, 0.65, False)):
        assert background.shows_large_object(image_of(1 - size * (edge < X)), np.e) == large


def test_a_test_object_s_signal_is_whitened():
    problem = toys.problem()
    space = problem.model.space
    places, spacing = blind_spots._grid(space)
    assert spacing == 0.24 and len(places) == 17 * 8
    assert places[[0, -1]] == pytest.approx(np.array([[2 / 17, 0.125], [4 - 2 / 17, 1.875]]))
    distance = np.linalg.norm(space.points.mean(axis=1, keepdims=True) - places[40], axis=-1)
    signal = problem.start.apply(
        2 * np.exp(-((distance / 0.6) ** 2)) * (distance < 1.2) + 0 * space.weights
    )
    assert np.linalg.norm(blind_spots._signals(problem, places, 0.6)[40]) == pytest.approx(
        np.linalg.norm(signal / toys.STD)
    )
    assert len(blind_spots._grid(devices.small_tank().space)[0]) == pytest.approx(
        np.pi / 4 * 17**2, rel=0.05
    )


def test_twins_are_far_apart_and_more_alike_than_neighbours():
    def twins(angles, shift=(0, 0, 5), turn=0.3):
        """Two rows of four places. Each signal is a unit vector at an angle."""
        places = np.outer(np.arange(4), [0.5, 0, 0])
        places = np.r_[places, places + np.multiply(shift, 0.5)]
        signals = np.exp(1j * (np.tile(turn * np.arange(4), 2) + np.r_[0, 0, 0, 0, angles]))
        far = np.r_[np.zeros(4), np.isnan(angles)]
        signals = np.nan_to_num(np.c_[signals.real, signals.imag, far]) * np.arange(1, 9)[:, None]
        return [str(one) for one in blind_spots._twins(places, signals, 0.5) if not one.fault]

    (found,) = twins([0.1, 0, 0.1, 0.1])
    assert (
        "above from below: an object at (0.5, 0, 0) m looks like one at (0.5, 0, 2.5) m, "
        "and so on for 100%" in found
    )
    assert (
        "some places apart" in twins([0, 0, 0, 0], (0, 1.6, 5))[0]
        and "from below" in twins([0, 0, 0, 0], (0, 1.4, 5))[0]
    )
    assert twins([0, 0, 0, 0], (0, 0, 3.4), turn=1) == [] and twins([0.25] * 4, turn=1) == []
    assert len(twins([0.24] * 4, turn=1)) == 1 and twins([0.1] * 4, turn=0.01) == []
    assert (
        twins([0, np.nan, np.nan, np.nan], turn=1) == []
        and "50%" in twins([0, 0, np.nan, np.nan], turn=1)[0]
    )


@pytest.mark.parametrize(("dimension", "limit"), [(2, 1 / 4), (3, 1 / 8)])
def test_a_region_is_blind_where_an_insulator_is_within_two_deviations(dimension, limit):
    places = np.outer(np.arange(4), np.ones(dimension))
    (found,) = blind_spots._unseen(places, limit * np.array([[0.99], [0.5], [1.01], [9]]), 2.0)
    assert "In 50% of the body, round (0.5, 0.5" in found.problem and not found.fault
    assert (
        list(blind_spots._unseen(places, limit * np.array([[0.99], [2], [1.01], [9]]), 2.0)) == []
    )


def test_blind_spots_are_not_sought_in_too_large_a_jacobian(monkeypatch):
    problem = toys.problem()
    entries = toys.COUNT * problem.model.space.cells
    for most, codes in ((entries, ["blind_region"]), (entries - 1, [])):
        monkeypatch.setattr(blind_spots, "_MOST_ENTRIES", most)
        assert [
            one.code
            for one in blind_spots.blind_spots(problem, faintest=1e9)
            if one.code != "ambiguous_protocol"
        ] == codes


@pytest.mark.parametrize(
    ("factor", "gain", "warned"), [(3.1, 11.9, True), (2.9, 11.9, False), (3.1, 12.1, False)]
)
def test_large_errors_that_explain_as_much_as_the_image_are_weak_evidence(factor, gain, warned):
    found = weak_evidence({"noise_factor": factor, "evidence": gain})
    assert [one.code for one in found] == ["weak_evidence"] * warned
