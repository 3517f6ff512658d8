"""One more object: where it is proposed, and where it could hide."""

from types import SimpleNamespace

import numpy as np
import pytest
from rod_and_metal import METAL, NEAR, ROD, TRUTH, disc, posed, scene

from eit_dolfinx.imaging.shapes.descent import descend
from eit_dolfinx.imaging.shapes.plane import moves
from eit_dolfinx.imaging.shapes.problem import Trial
from eit_dolfinx.imaging.shapes.proposals import Proposals


@pytest.fixture
def problem():
    return posed()[0]


def test_a_missing_object_is_proposed_in_its_place_and_none_where_none_is_missing(problem):
    proposals = Proposals(problem, moves.round_outline, moves.distances)
    for kept, missing in (TRUTH.objects, TRUTH.objects[::-1]):
        added = [one.objects[-1] for one in proposals.additions(Trial(problem, scene(kept)))]
        best = next(one for one in added if one.sign == missing.sign)
        assert (
            abs(best.outer.place - missing.outer.place) < 0.3 and 0.2 < abs(best.outer.size) < 0.41
        )
    assert list(proposals.additions(descend(problem, TRUTH, 9)[0])) == []


def test_a_test_bump_has_unit_integral_and_is_fitted_along_with_the_other_objects(problem):
    proposals = Proposals(problem, moves.round_outline, moves.distances)
    trial = Trial(problem, NEAR)
    bumps = (problem.merge.T @ proposals._bumps).toarray()
    places = proposals._places
    assert problem.lattice.volumes @ bumps == pytest.approx(1)
    assert (
        len(places) == pytest.approx(np.pi * (0.93 / 0.09) ** 2, rel=0.1)
        and np.hypot(*places.T).max() < 1.87
    )
    heights = (1 - np.sum((problem.lattice.centres - places[40]) ** 2, axis=1) / 0.04).clip(0)
    assert bumps[:, 40] / bumps[:, 40].max() == pytest.approx(heights, abs=0.01)
    model = trial.quadratic
    explanation = trial.explanation
    columns = np.c_[model.jacobian, trial.response(proposals._bumps[:, [40]])]
    normal = columns.T * explanation.weights @ columns + np.pad(
        problem.prior.quadratic(NEAR)[1], (0, 1)
    )
    descent_ = columns.T @ (explanation.weights * explanation.components)
    both = np.linalg.solve(normal, descent_)
    gain = both @ descent_ - descent_[:-1] @ np.linalg.solve(normal[:-1, :-1], descent_[:-1])
    moment, curvature = (one[40] for one in proposals._best_bumps(trial))
    assert [moment, curvature * moment**2] == pytest.approx([both[-1], gain], rel=1e-5)


def test_the_best_few_proposals_that_are_apart_large_and_worthwhile_are_made(problem, monkeypatch):
    proposals = Proposals(problem, moves.round_outline, moves.distances)

    def made(rows, present=()):
        x, radii, gains = np.transpose(rows)
        proposals._places = np.c_[x, 0 * x]
        moments = 2 * np.pi * radii * np.abs(radii)
        monkeypatch.setattr(proposals, "_best_bumps", lambda _: (moments, gains / moments**2))
        added = [
            one.objects[-1] for one in proposals.additions(SimpleNamespace(scene=scene(*present)))
        ]
        return [(one.outer.place.real, round(one.sign * abs(one.outer.size), 2)) for one in added]

    assert made(
        [(0, -0.3, 90), (0.7, -0.3, 80), (0.9, -0.9, 31), (-2, -0.3, 30.5), (5, 0.1, 5.1)]
    ) == [(0, -0.3), (0.9, -0.4), (5, 0.14)]
    assert made([(0, -0.3, 90), (2, -0.3, 29), (4, 0.07, 99), (6, 0.3, 4.9)]) == [(0, -0.3)]
    assert made([(0.65, 0.15, 90), (-0.68, 0.15, 80)], [disc(0, 0.5)]) == [(-0.68, 0.15)]
    assert [
        len(made([(0, 0.3, 90)], [disc(5 + k, 0.1) for k in range(count)])) for count in (7, 8)
    ] == [1, 0]


@pytest.mark.parametrize("present", [(), (disc(ROD, 0.45), disc(METAL, 0.35, 1))])
def test_the_weight_of_an_unseen_object_is_that_of_draws_from_the_prior(
    problem, monkeypatch, present
):
    def curvature(places):
        """The data are blindest at (−0.6, 0.8)."""
        return 30 + 300 * np.sum((places - [-0.6, 0.8]) ** 2, axis=1) ** 2

    proposals = Proposals(problem, moves.round_outline, moves.distances)
    monkeypatch.setattr(proposals, "_best_bumps", lambda _: (0, curvature(proposals._places)))
    found = proposals.unseen(SimpleNamespace(problem=problem, scene=scene(*present)))

    random = np.random.default_rng(0)
    places = np.array([problem.prior.places.at(one) for one in random.normal(size=(20_000, 2))])
    places = places[np.hypot(*places.T) < 2 * 0.93]
    radii = 2 * 0.22 * random.lognormal(0, 0.6, len(places))
    stays = np.exp(-((2 * 0.075 / radii) ** 4)) * (np.hypot(*places.T) + radii < 2)
    for one in present:
        stays *= abs(places @ [1, 1j] - one.outer.place) > one.outer.radius + radii + 2 * 0.04
    evidence = np.mean(stays * np.exp(-curvature(places) * (2 * np.pi * radii**2) ** 2 / 2))
    odds = (1.5 + 0.5 * len(present)) * evidence ** (1 / 3)
    assert found.share / (1 - found.share) == pytest.approx(odds, rel=0.04)
    assert found.place == pytest.approx([-0.6, 0.8], abs=0.45)
