"""The deviations of an object's place and size."""

from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import pytest
from laid_scenes import SQUARE
from rod_and_metal import NEAR, disc, posed, scene

from eit_dolfinx.imaging.shapes import spread
from eit_dolfinx.imaging.shapes.descent import Reported
from eit_dolfinx.imaging.shapes.parts.prior import contrast_cost
from eit_dolfinx.imaging.shapes.problem import Trial


@pytest.fixture
def problem():
    return posed()[0]


def test_an_object_s_local_errors_are_those_of_its_place_and_radius(problem):
    trial = Trial(problem, NEAR)
    covariance = np.diag(np.linalg.inv(trial.quadratic.normal))
    variances, of_slack = spread.local_variance(trial, NEAR.objects[1])
    assert [*variances, of_slack] == pytest.approx(
        covariance[4:8] * [1, 1, (2 * np.pi * 0.3) ** 2, 1], rel=0.1
    )


@pytest.mark.parametrize(("variance", "width"), [(0.01, 0.3 * (0.02 * np.pi) ** 0.5), (9.0, 0.156)])
def test_other_contrasts_are_weighted_by_their_fits_and_their_widths(monkeypatch, variance, width):
    def fitted(one):
        own = one.objects[-1]
        return SimpleNamespace(
            scene=one,
            problem=body,
            prior=contrast_cost(own)[0] + own.slack,
            explanation=SimpleNamespace(cost=9 * own.slack),
        )

    held = []
    body = SimpleNamespace(body=SQUARE, team=MPI.COMM_SELF)
    monkeypatch.setattr(
        spread,
        "descend",
        lambda _, one, *limits, **k: (held.append(k["held"]), [fitted(one), 0])[1],
    )
    start = scene(disc(3, 1), disc(0, 1, slack=0.3))
    weights, scenes = zip(
        *spread._other_contrasts(fitted(start), start.objects[1], variance), strict=True
    )
    slacks = np.array([0.3, 0.02, 0.12, 0.45, 0.62, 0.8])
    expected = np.r_[width, [0.156] * 5] * np.exp(-5 * slacks)
    assert weights == pytest.approx(expected / expected.sum()) and held == [[1]] * 5
    assert [one.objects[-1].outer.size.real ** 2 for one in scenes] == pytest.approx(
        0.7 / (1 - slacks)
    )


@pytest.mark.parametrize("size", ["area", "volume"])
def test_error_bars_add_the_lattice_the_other_scenes_and_the_larger_of_two_local_errors(
    monkeypatch, size
):
    best = disc(0, 1, 1)
    shifted = disc(0.02j, 1, 1)
    others = SimpleNamespace(
        plausible=[(0.5, scene(best)), (0.4, scene(shifted)), (0.1, scene(disc(0, 1)))],
        measures=lambda one: np.array([one.outer.place.real, one.outer.place.imag, 0.05]),
    )
    monkeypatch.setattr(spread, "local_variance", lambda *_: (np.array([1e-6, 1e-6, 4e-5]), 0))
    monkeypatch.setattr(
        spread, "_other_contrasts", lambda *_: [(0.75, scene(best)), (0.25, scene(shifted))]
    )
    trial = SimpleNamespace(scene=scene(best), problem=SimpleNamespace(body=SQUARE))
    reported = Reported({"kind": "conductive", "center": [0, 0], size: 0.05}, best.region, 6.0)
    found = spread.error_bars(reported, trial, others.plausible, others)
    variances = np.array([0.0016, 0.0016, 0.0028 * 6]) ** 2 + [
        1e-6,
        (0.4 + 0.25) * 0.02**2,
        0.1 * 0.05**2 + 4e-5,
    ]
    assert [*found["center_std"], found[f"{size}_std"]] == pytest.approx(np.sqrt(variances))
    unseen = 0.15 * 2 * best.region.area / 6
    assert found["edge_std"] ** 2 == pytest.approx(variances @ [1 / 2, 1 / 2, 1 / 36] + unseen**2)
