"""The inverse problem for objects: its derivatives, its score, its descent and its error bars."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import pytest
import toys
from helpers import relative
from laid_scenes import SQUARE

import eit_dolfinx as eit
from eit_dolfinx.imaging import choice
from eit_dolfinx.imaging.settings import Request, Settings
from eit_dolfinx.imaging.shapes import descent, spread
from eit_dolfinx.imaging.shapes.descent import Reported, descend, trusted_step
from eit_dolfinx.imaging.shapes.outlines import Figure
from eit_dolfinx.imaging.shapes.parts import errors
from eit_dolfinx.imaging.shapes.parts.prior import contrast_cost
from eit_dolfinx.imaging.shapes.plane import moves
from eit_dolfinx.imaging.shapes.problem import ShapeProblem, Trial
from eit_dolfinx.imaging.shapes.proposals import Proposals
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene
from eit_dolfinx.instrument.electrodes.uniform import voltage_scale
from eit_dolfinx.instrument.inputs import Inputs
from eit_dolfinx.inverse import evidence
from eit_dolfinx.inverse.gauss_newton import Move

SETTINGS = Settings("hybrid", "h1", None, None, None, 3, 0.9, 60, 50, 0.02)
ROD = 0.8 + 0.4j
METAL = -0.7 - 0.6j


def disc(place, radius, sign=-1, slack=0.02):
    return Inclusion(Figure(complex(place), complex(radius)), sign, slack)


def scene(*inclusions, level=1.0):
    return Scene(inclusions, level)


TRUTH = scene(disc(ROD, 0.45), disc(METAL, 0.35, 1))
NEAR = scene(disc(ROD + 0.1, 0.5, slack=0.1), disc(METAL - 0.1j, 0.3, 1, 0.1), level=1.01)


@cache
def posed(level=1.0):
    """A rod and a piece of metal in a tank of radius 2, from a mesh that follows them."""
    electrodes = eit.Electrodes(count=12, width=0.4)
    balls = [
        eit.phantoms.Ball((z.real, z.imag), r, value)
        for z, r, value in ((ROD, 0.45, 1 / 99), (METAL, 0.35, 99))
    ]
    fine, model = (
        eit.ElectrodeModel(
            eit.tank(2.0, electrodes, cells=cells, follow=follow),
            contact_impedance=0.1,
            degree=degree,
        )
        for cells, follow, degree in ((14, balls, 2), (8, [], 1))
    )
    bodies = eit.phantoms.Phantom(1.0, balls), 1.0
    inputs = Inputs(
        model,
        *(
            eit.simulate(fine, one, noise=1e-3, seed=k, refinements=0)
            for k, one in enumerate(bodies)
        ),
    )
    parts = choice.choose_parts(choice.choose_quantity(inputs, Request()), Request(), SETTINGS)
    point = parts.problem.at(parts.problem.origin())
    of_shapes = choice._shape_parts(inputs, parts.level)
    return ShapeProblem(parts.frame, point, level, of_shapes), parts.frame


@pytest.fixture
def problem():
    return posed()[0]


def stepped(start, step):
    parts = np.split(step[:-1], np.cumsum([one.parameters for one in start.objects])[:-1])
    moved = [one.moved(own)[0] for one, own in zip(start.objects, parts, strict=True)]
    return Scene(tuple(moved), start.level * np.exp(step[-1]))


def test_a_scene_s_model_starts_from_the_reference_whose_offset_may_grow_with_the_voltages(problem):
    frame = posed()[1]
    ones = np.ones(problem.merge.shape[0])
    uniform = frame.errors.corrected(frame.start.prediction)
    assert problem.model.solve(ones, 1.0).prediction == pytest.approx(uniform)
    offset = 1e-2 * uniform * np.cos(np.arange(108))
    stays, own, shared = errors.offset_errors([offset], 3 * uniform, uniform).rows
    assert stays == pytest.approx(offset) and own + shared == pytest.approx(3 * offset)
    largest = np.abs(uniform).argmax()
    assert own[largest] == pytest.approx(3 * offset[largest], rel=0.01)


def test_a_change_of_the_background_s_level_is_no_signal_on_which_the_lattice_errs(monkeypatch):
    backgrounds = []

    def noted(given, background, share):
        backgrounds.append(background)
        return errors.surrogate_noise(given, background, share)

    monkeypatch.setattr("eit_dolfinx.imaging.shapes.problem.surrogate_noise", noted)
    start = posed.__wrapped__(2.0)[1].start
    model = start.model.using(contact_impedance=0.05)
    assert backgrounds[0] == pytest.approx(model.linearise(2 * start.sigma).prediction)


def test_the_surrogate_s_error_is_a_part_of_the_signal_up_to_the_voltage():
    frame = posed()[1]
    given = replace(frame.errors, offset=1e-5)
    background = np.where(np.arange(108) < 50, 0.9, -9) * given.data - 1e-5
    signal = np.where(np.arange(108) < 50, 0.1, 10) * np.abs(given.data)
    found = errors.surrogate_noise(given, background, 0.004)
    assert found.std == pytest.approx(
        np.hypot(given.noise.std, 0.004 * np.minimum(signal, voltage_scale(given.data)))
    )
    assert found.nuisances == given.noise.nuisances
    assert errors.surrogate_noise(
        replace(given, threshold=None), background, 0.02
    ).std == pytest.approx(np.hypot(given.noise.std, 0.02 * signal))


@pytest.mark.parametrize("height", [0.005, 0.3, 30.0])
def test_the_background_field_is_a_gaussian_process_whose_strength_has_a_cost(height):
    toy = toys.problem(height)
    space = toy.model.space
    point = toy.at(toy.origin())
    depth = space.points[..., 1] / 2
    _, field, _ = errors.background_fields(point, toy.basis, toy.errors.noise, depth)
    prior = errors.image_prior(space, eit.penalties.h1)
    prior.reweight(point.p, 30 + 2e3 * depth**2)
    jacobian = toys.jacobian(toy, point.p) / toys.STD[:, None]
    images = np.array([prior.riesz(row) for row in jacobian])
    eigenvalues, directions = np.linalg.eigh(jacobian @ images.T)
    signal = point.comparison.residual / toys.STD
    sizes = evidence.maximise(eigenvalues.clip(0), (signal @ directions) ** 2, 1.0)
    amounts = np.linalg.solve(jacobian @ images.T + sizes.alpha * np.eye(toys.COUNT), signal)
    energy = space.mean(space.values(amounts @ images) ** 2)
    too_wide = max(0, np.log(sizes.noise_factor**2 / sizes.alpha / 0.03))
    found = field.explain(toy.basis.vectors @ point.comparison.residual, 1.0)
    assert (found.energy, found.noise_factor) == pytest.approx(
        (energy, sizes.noise_factor), rel=1e-3
    )
    assert found.cost == pytest.approx(sizes.cost + 10 * too_wide + 500 * min(energy, 1), rel=1e-4)
    assert found.weights @ found.components**2 == pytest.approx(
        sizes.alpha * signal @ amounts / sizes.noise_factor**2, rel=1e-3
    )


def test_the_problem_knows_its_body_and_drops_what_it_cannot_draw(problem):
    assert (problem.body.length, problem.body.volume) == pytest.approx((2, 4 * np.pi), rel=0.02)
    assert problem.background == pytest.approx(posed()[1].report["background"])
    assert problem.depth(np.array([[0, 0], [1.5, 0]])) == pytest.approx([1, 0.25], abs=0.02)
    sizes = [0.06, 0.13, 1.92, 1.97]
    assert [len(Trial(problem, scene(disc(0.02, size))).scene.objects) for size in sizes] == [
        0,
        1,
        1,
        0,
    ]
    residual = Trial(problem, NEAR).residual
    assert problem.explain(residual).cost == min(
        field.explain(residual, 1.0).cost for field in problem._fields
    )


def test_a_trial_s_quadratic_is_the_taylor_expansion_of_its_functional(problem):
    trial = Trial(problem, NEAR)
    model = trial.quadratic
    step = 1e-6 * np.cos(np.arange(9))
    other = Trial(problem, stepped(NEAR, step))
    change = trial.explanation.field.mixing @ (trial.residual - other.residual)
    assert relative(model.jacobian @ step, change) < 0.02
    assert trial.functional(other) - trial.functional(trial) == pytest.approx(
        -2 * model.descent @ step, rel=0.03
    )
    _, hessian, peak = problem.prior.quadratic(NEAR)
    assert step @ (model.normal - hessian) @ step == pytest.approx(
        trial.explanation.weights @ change**2, rel=0.03
    )
    # Laplace's approximation of the integral over the parameters.
    occam = np.sum(np.log(np.linalg.eigvalsh(model.normal))) + peak
    existence = 3 * problem.prior.odds({one: trial.covers[one].volume for one in NEAR.objects})
    assert trial.score == pytest.approx(
        trial.explanation.cost + problem.prior.cost(NEAR) + occam + existence, abs=0.05
    )


@pytest.mark.parametrize("radius", [0.02, 10])
def test_a_step_is_the_damped_solution_within_each_object_s_trust_region(problem, radius):
    trial = Trial(problem, NEAR)
    model = trial.quadratic
    found, promise = trusted_step(trial, radius, [1, 5])
    steps = [
        np.r_[
            (new.outer.place - old.outer.place).real,
            (new.outer.place - old.outer.place).imag,
            old.outer.size.real * np.log(new.outer.size.real / old.outer.size.real),
            new.slack / old.slack - 1 if new.slack > old.slack else np.log(new.slack / old.slack),
        ]
        for new, old in zip(found.objects, NEAR.objects, strict=True)
    ]
    steps.append(np.log([found.level / 1.01]))
    metrics = [*(one.reach(problem.body.length) for one in NEAR.objects), np.eye(1) / 0.09]
    sizes = [np.sqrt(step @ metric @ step) for step, metric in zip(steps, metrics, strict=True)]
    step = np.concatenate(steps)
    assert abs(step[7]) < 1e-9 < abs(step[3]) and max(sizes) <= radius
    assert promise == pytest.approx(2 * model.descent @ step - step @ model.normal @ step, rel=1e-6)
    if radius < 1:
        assert min(sizes[:2]) > radius / 4
    else:
        reaches = np.concatenate([np.diag(metric) ** -0.5 for metric in metrics])
        signals = np.linalg.norm((reaches * np.diag(model.normal) ** 0.5)[:8].reshape(2, 4), axis=1)
        damping = np.r_[np.repeat(0.1 * signals / radius, 4), 0.1] * step / reaches**2
        assert signals.min() > radius
        assert np.delete(model.descent - model.normal @ step - damping, 7) == pytest.approx(
            0, abs=1e-6
        )


def test_the_trust_region_follows_how_much_of_its_promise_a_step_kept():
    radii = [descent._next_radius(Move(0.4, 20, 20 - gain), 10) for gain in (6.1, 5.9, 2.6, 2.4)]
    assert (
        radii == pytest.approx([0.8, 0.4, 0.4, 0.14])
        and descent._next_radius(Move(0.7, 9, 0), 9) == 1
    )
    for gain, share in ((10, 0.45), (100, 1e-3)):
        model = SimpleNamespace(descent=np.array([2.0 * gain]), normal=np.array([[4.0 * gain]]))
        trial = SimpleNamespace(
            quadratic=model, score=7, explanation=SimpleNamespace(components=np.ones(20))
        )
        assert descent._lowest_score(trial) == pytest.approx(7 + 20 * np.log(share))


def test_the_descent_finds_the_objects_and_knows_when_to_stop(problem):
    trial, solves = descend(problem, NEAR, 30, 0.05)
    assert [one.outer.place for one in trial.scene.objects] == pytest.approx([ROD, METAL], abs=0.02)
    assert [one.outer.radius for one in trial.scene.objects] == pytest.approx(
        [0.45, 0.35], abs=0.03
    )
    assert 3 < solves < 25 and trial.scene.level == pytest.approx(1, abs=0.01)
    assert [descend(problem, NEAR, steps)[1] for steps in (0, 2)] == [1, 3]
    assert (
        descend(problem, NEAR, 30, 1e9)[1] == 1 and descend(problem, NEAR, 30, rival=-1e9)[1] == 3
    )


def test_a_failed_step_narrows_the_region_and_a_small_gain_ends_the_descent(monkeypatch):
    radii = []
    values = iter([100, 101, 102, 90, 89.5, 0])
    monkeypatch.setattr(
        descent, "trusted_step", lambda trial, radius, held: (radii.append(radius), 10)
    )
    monkeypatch.setattr(descent, "_lowest_score", lambda trial: 64)

    class Scored:
        def __init__(self, *_):
            self.value = next(values)

        def functional(self, other):
            return other.value

    monkeypatch.setattr(descent, "Trial", Scored)
    best, solves = descend(None, None, 9, rival=50)
    assert (best.value, solves) == (89.5, 5) and radii == pytest.approx(
        [1, 0.35, 0.35**2, 2 * 0.35**2]
    )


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
