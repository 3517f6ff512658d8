"""The inverse problem for objects: its errors, its derivatives, its score and its descent."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import toys
from helpers import relative
from rod_and_metal import METAL, NEAR, ROD, disc, posed, scene

import eit_dolfinx as eit
from eit_dolfinx.imaging.shapes import descent
from eit_dolfinx.imaging.shapes.descent import descend, trusted_step
from eit_dolfinx.imaging.shapes.parts import errors
from eit_dolfinx.imaging.shapes.problem import Trial
from eit_dolfinx.imaging.shapes.scenes import Scene
from eit_dolfinx.instrument.readings import voltage_scale
from eit_dolfinx.inverse import evidence
from eit_dolfinx.inverse.gauss_newton import Move
from eit_dolfinx.inverse.priors.field import image_prior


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
    toy = replace(toy, prior=image_prior(space, eit.penalties.tv))
    point = toy.at(toy.origin())
    depth = space.points[..., 1] / 2
    _, field, _ = errors.background_fields(point, toy.basis, toy.errors.noise, depth)
    prior = image_prior(space, eit.penalties.h1)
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
