"""The job of one frame: its parts, its review, and its error bars against dense posteriors."""

from dataclasses import replace
from types import SimpleNamespace

import devices
import numpy as np
import pytest
import toys
from dolfinx import fem
from helpers import relative

import eit_dolfinx as eit
from eit_dolfinx.imaging import choice, kinds
from eit_dolfinx.imaging.frame import job, review
from eit_dolfinx.imaging.frame.levels import DriftingLevel, EstimatedLevel, GivenLevel
from eit_dolfinx.imaging.frame.solver import FrameSolver, Watchers
from eit_dolfinx.imaging.settings import Request, Settings
from eit_dolfinx.instrument.inputs import Inputs
from eit_dolfinx.instrument.readings import Readings
from eit_dolfinx.inverse import posterior
from eit_dolfinx.inverse.driver import Run
from eit_dolfinx.inverse.errors.noise import Noise, Nuisance
from eit_dolfinx.inverse.parameterisations.conductivity import LogConductivity
from eit_dolfinx.inverse.steppers.hybrid import Hybrid
from eit_dolfinx.models.base import refined

SETTINGS = Settings("hybrid", "h1", None, None, None, 3, 0.9, 60, 50, 0.02)
TILT = eit.Parameters(lambda p, x: p[0] * x[0] + p[1] * x[1], mean=[0.05, 0], std=[0.5, 0.25])
PHASE = np.exp(0.4j)


def tank():
    return devices.small_tank(8).using(contact_impedance=0.3)


def measured(body, seed=0, model=None):
    """From a finer mesh, with the contacts' phase that of the body's background."""
    model = model or tank()
    if np.iscomplexobj(model.sampler(body).sigma) and hasattr(model, "using"):
        model = model.using(contact_impedance=0.3 / PHASE)
    return eit.simulate(model, body, noise=2e-3, seed=seed)


def square():
    return eit.ContinuumModel(eit.square(4), eit.plane_waves(2), degree=1)


def chosen(model, referenced=False, background=None, settings=SETTINGS, **asked):
    data = measured(2 * PHASE if asked.get("complex") else 2.0, model=model)
    inputs = Inputs(model, data, data if referenced else None, background)
    request = Request(**asked)
    return choice.choose_parts(choice.choose_quantity(inputs, request), request, settings)


def test_the_level_s_prior_follows_from_the_background_and_the_reference():
    levels = [chosen(tank(), *given).level for given in ((False, None), (False, 2.0), (True, 2.0))]
    assert [type(level) for level in levels] == [EstimatedLevel, GivenLevel, DriftingLevel]
    assert levels[2].prior(1.1) == DriftingLevel(0.03).prior(1.1)


def test_the_published_method_has_the_conductivity_itself_on_the_model_s_space():
    model = square()
    settings = replace(SETTINGS, method="newton-cg", noise=0.01)
    parts = chosen(model, background=2.0, settings=settings)
    problem = parts.problem
    assert problem.prior.operator is model.problem.operator and isinstance(
        problem.origin(), fem.Function
    )
    assert problem.parameterisation.linearise(np.ones(model.space.size)).sigma == pytest.approx(4)
    assert problem.parameterisation.bounds == (0.02, 200) and parts.review is review.accept
    stepper = parts.stepper(problem)
    delta = parts.frame.noise_norm
    assert [stepper.finished([{"misfit": one * delta}]) for one in (2.99, 3.01)] == [
        "discrepancy",
        None,
    ]
    assert stepper.propose(problem.at(problem.origin()), []).notes["alpha"] == 1e-8
    for other in (
        chosen(tank(), settings=settings),
        chosen(model, settings=settings, complex=True),
        chosen(model),
    ):
        ones = np.ones(other.problem.parameterisation.size)
        assert np.abs(
            other.problem.parameterisation.linearise(ones).sigma / other.frame.start.sigma
        ) == pytest.approx(np.e)


def test_only_a_free_image_from_electrodes_is_reviewed_unasked():
    assert chosen(tank(), complex=True).review is review.warn_of_large_object
    unreviewed = [
        chosen(square()),
        chosen(square(), complex=True),
        chosen(tank(), unknowns=TILT),
        chosen(tank(), settings=replace(SETTINGS, method="newton-cg")),
    ]
    assert all(parts.review is review.accept for parts in unreviewed)
    flags = [
        (one._wary, one._segment)
        for one in (chosen(tank()).review, chosen(square(), segment=True).review)
    ]
    assert flags == [(True, False), (False, True)]


def test_a_new_kind_of_model_needs_only_its_entry(monkeypatch):
    class Mine(eit.ContinuumModel):
        pass

    monkeypatch.setattr(
        kinds, "KINDS", (replace(kinds.KINDS[0], name="mine", model=Mine), *kinds.KINDS)
    )
    model = Mine(eit.square(4), eit.plane_waves(2), degree=1)
    result = eit.reconstruct(model, measured(eit.phantoms.one_blob, model=model), background=1.0)
    assert result.summary["model"]["kind"] == "mine" and result.converged


def test_the_solver_stores_each_step_resumes_and_numbers_a_second_run_on():
    problem = toys.problem(link=LogConductivity)
    records = []
    shown = []
    states = []
    store = SimpleNamespace(
        store=lambda _, state: states.append(replace(state, history=list(state.history))),
        restore=lambda _: states[0],
    )

    def solver(most, resume):
        watchers = Watchers(records.append, shown.append, store, resume)
        return FrameSolver(lambda one: Hybrid(one, 30.0, 0), most, watchers, lambda point: point.p)

    fresh = solver(2, False)
    first = fresh.first(problem)
    assert [len(state.history) for state in states] == [2, 3] and fresh.resumed_at is None
    assert records == first.history and shown[-1] is first.point.p
    resumed = solver(2, True)
    assert (
        resumed.first(problem).point.p == pytest.approx(first.point.p) and resumed.resumed_at == 1
    )
    late = replace(first, history=[*first.history[:2], first.history[2] | {"seconds": 100.0}])
    again = fresh.again(problem, late)
    assert [one["iteration"] for one in again.history] == [0, 1, 2, 3, 4, 5] and records[
        -3:
    ] == again.history[3:]
    assert 100 < again.history[3]["seconds"] < 110 and len(states) == 3


def reviewed(
    monkeypatch,
    shown,
    drawn,
    *,
    reason="converged",
    energy=0.0,
    second=("converged", 1.0),
    misfit=1.0,
    **flags,
):
    """An image and objects that are each log σ left of x = 1 of the toy's body, at a level of 2."""
    problem = toys.problem(link=LogConductivity)
    left = problem.model.space.points[..., 0] < 1
    objects = SimpleNamespace(
        level=2.0,
        energy=energy,
        factors=lambda _: 2 * np.exp(drawn * left),
        background_level=lambda _, reported: 2.0,
        doubts=lambda: ["doubt"],
    )
    searches = []
    monkeypatch.setattr("eit_dolfinx.imaging.shapes.problem.ShapeProblem", lambda *_: None)
    monkeypatch.setattr("eit_dolfinx.imaging.shapes.grid.Grid", lambda *_: None)
    monkeypatch.setattr(
        "eit_dolfinx.imaging.shapes.objects.Objects",
        lambda *_, **how: searches.append(how) or objects,
    )
    point = SimpleNamespace(
        problem=problem, conductivity=4 * np.exp(shown * left), misfit=lambda: misfit
    )
    guided = Run(SimpleNamespace(misfit=lambda: second[1]), [{}], second[0])
    solver = SimpleNamespace(progress=None, again=lambda *_: guided)
    look = review.ObjectReview(
        SimpleNamespace(model=problem.model),
        lambda: None,
        **{"wary": True, "segment": False} | flags,
    )
    found = look(Run(point, [{}], reason), 1.9, solver)
    return found, searches, found.run.point is guided.point


@pytest.mark.parametrize(
    ("arguments", "options", "searched", "level", "replaced"),
    [
        ((0.5, 0), {}, False, 1.9, False),
        ((1, 0), {"wary": False}, False, 1.9, False),
        ((1, 0), {"reason": "max_iterations"}, False, 1.9, False),
        ((1, 0), {"reason": "no_signal", "segment": True}, False, 1.9, False),
        ((1, 0), {"energy": 0.021}, True, 1.9, False),
        ((1, 0), {"energy": 0.019}, True, 2, True),
        ((1, -1), {}, True, 2, True),
        ((1, 0.1), {}, True, 2, False),
        ((0.68, 0), {}, True, 2, False),
        ((0, 0), {"reason": "stalled"}, True, 2, True),
        ((1, 0), {"second": ("stalled", 1)}, True, 2, False),
        ((1, 0), {"second": ("no_signal", 1.29), "misfit": 0.5}, True, 2, True),
        ((1, 0), {"second": ("converged", 1.31), "misfit": 0.5}, True, 2, False),
        ((1, 0), {"second": ("converged", 2.59), "misfit": 2}, True, 2, True),
    ],
)
def test_when_objects_correct_an_image(monkeypatch, arguments, options, searched, level, replaced):
    found, searches, guided = reviewed(monkeypatch, *arguments, **options)
    assert (searches, found.level, guided) == (
        [{"pixel_noise": 1.0, "large": True, "thorough": False}] * searched,
        level,
        replaced,
    )
    assert [one.code for one in found.findings] == ["guided_image"] * replaced
    assert found.described(uncertainty=False) == {"objects": []}
    assert found.run.reason == ("converged" if replaced else options.get("reason", "converged"))


def test_objects_that_are_asked_for_are_kept_with_their_doubts(monkeypatch):
    found, searches, guided = reviewed(monkeypatch, 1, 0, wary=False, segment=True)
    assert searches == [{"pixel_noise": 1.0, "large": False, "thorough": True}] and not guided
    assert found.objects is not None and found.findings == ["doubt"]
    again = reviewed(monkeypatch, 1, 0, segment=True)[0]
    assert (
        again.guided
        and again.findings[0].code == "guided_image"
        and again.findings[1:] == ["doubt"]
    )
    assert [
        len(review.warn_of_large_object(found.run, level, None).findings) for level in (2, 3)
    ] == [1, 0]


@pytest.mark.parametrize("ratio", [0.1, 10.0])
def test_a_guided_background_mixes_each_cut_cell_as_its_current_runs(ratio):
    problem = toys.problem(link=LogConductivity, bounds=(0.5, 30))
    space = problem.model.space
    inside = space.points[..., 0] < 1.4
    guided = review._guided(
        problem, SimpleNamespace(level=2.0, factors=lambda _: 2 * np.where(inside, ratio, 1))
    )
    share = np.sum(inside * space.weights, axis=1) / space.weights.sum(axis=1)
    mixed = 1 - share + share * 0.1
    expected = (4 * (mixed if ratio < 1 else 1 / mixed)).clip(0.5, 30)[:, None] + 0 * inside
    assert guided.parameterisation.background == pytest.approx(
        expected
    ) and guided.start.sigma == pytest.approx(expected)


def test_what_nuisance_parameters_explain_is_neither_signal_nor_left_over():
    ones = np.ones(toys.COUNT)
    wiggle = np.cos(np.pi * np.arange(toys.COUNT))
    noise = Noise(0.01 * ones, {"wiggle": Nuisance(wiggle[None], 1e3)})
    problem = toys.problem(
        data=2.8 * ones + 0.7 * wiggle, noise=noise, offset=0.2, gain_spread=1e-9
    )
    point = toys.at(problem, np.full(problem.parameterisation.size, 0.25))
    point.comparison = replace(
        point.comparison, gain=2.0, prediction=point.comparison.prediction / 2
    )
    scale = np.r_[np.inf, np.full(toys.COUNT - 1, 2.0)]
    readings = Readings(None, None, scale, None, None)
    frame = SimpleNamespace(
        errors=problem.errors, start=problem.start, readings=readings, tolerated=0.03
    )
    balance = job.balance_of(frame, point)
    assert (balance.signal, balance.left, balance.noise) == pytest.approx(
        (0.3, 0.05, 0.03), rel=1e-3
    )
    assert job._readings(frame, point).fitted == pytest.approx(2.7 + 0.7 * wiggle, rel=1e-3)


def dense_errors(parts, p, alphas):
    """The covariance of p and the gain; and the point, with the Jacobian by finite differences."""
    problem = parts.problem
    point = toys.at(problem, p)
    columns = np.c_[point.comparison.gain * toys.jacobian(problem, p), point.comparison.prediction]
    columns *= point.comparison.slope[:, None]
    precision = problem.errors.noise.precision(columns.T) @ columns
    precision[:-1, :-1] += np.repeat(alphas, len(p) // len(alphas))[:, None] * toys.stiffness(
        problem.prior, p
    )
    precision[-1, -1] += problem.errors.gain_spread**-2
    return np.linalg.inv(precision), point


@pytest.mark.parametrize("both", [False, True], ids=["real", "complex"])
def test_parameters_and_their_error_bars_are_those_of_the_dense_posterior(monkeypatch, both):
    monkeypatch.setattr(posterior, "DRAWS", 2000)
    water, slopes = (2 * PHASE, [0.3 + 0.1j, -0.2]) if both else (2.0, [0.3, -0.2])
    data = measured(lambda x: 1.02 * water * np.exp(np.tensordot(slopes, x[:2], 1)))
    model = tank().using(contact_impedance=0.3 / PHASE if both else 0.3)
    reference = measured(water, 1)
    options = {"unknowns": TILT, "complex": both, "uncertainty": True}
    result = eit.reconstruct(
        model, data, reference=reference, background=water, tolerance=1e-4, **options
    )
    told = result.summary
    truth = [0.3, -0.2, 0.1, 0] if both else [0.3, -0.2]
    assert told["parameters"] == pytest.approx(truth, abs=0.02) and told["alpha"] == 1

    request = Request(**options)
    quantity = choice.choose_quantity(Inputs(model, data, reference, water), request)
    mean, std = (np.tile(one, 1 + both) for one in (TILT.mean, TILT.std))
    covariance, point = dense_errors(
        choice.choose_parts(quantity, request, SETTINGS), (told["parameters"] - mean) / std, [1.0]
    )
    covariance *= result.history[-1]["noise_factor"] ** 2
    assert told["parameters_std"] == pytest.approx(
        std * np.sqrt(np.diag(covariance)[:-1]), rel=0.05
    )

    space = model.space
    x, y = np.moveaxis(space.points, -1, 0)
    modes = [
        0.5 * x,
        0.25 * y,
        *([0.5j * x, 0.25j * y] * both),
        -np.ones_like(x) / point.comparison.gain,
    ]
    changes = point.conductivity * water / 2 * np.array(modes)
    for name, part in {
        "std": changes.real,
        **({"susceptivity_std": changes.imag} if both else {}),
    }.items():
        expected = np.sqrt(np.einsum("icq,ij,jcq->cq", part, covariance, part))
        assert relative(space.values(result._image.extras[name]), expected) < 0.06


def test_the_map_of_deviations_of_a_field_is_that_of_the_dense_posterior(monkeypatch):
    monkeypatch.setattr(posterior, "DRAWS", 2000)
    model = eit.ElectrodeModel(
        eit.tank(1.0, eit.Electrodes(count=6, width=0.4), cells=3), contact_impedance=0.1, degree=1
    )
    data = eit.simulate(model, lambda x: 3 + x[0], noise=1e-2)
    settings = replace(SETTINGS, penalty="tv", alpha=30.0, noise=1e-2, max_iterations=2)
    parts = choice.choose_parts(
        choice.choose_quantity(Inputs(model, data), Request()), Request(), settings
    )
    run = FrameSolver(parts.stepper, 2, Watchers(lambda _: None), None).first(parts.problem)
    covariance, point = dense_errors(parts, run.point.p, [30.0])
    space = parts.problem.parameterisation.space
    reading = np.r_[
        space.values(np.eye(space.size)),
        -np.ones((1, *space.weights.shape)) / point.comparison.gain,
    ]
    expected = (
        run.history[-1]["noise_factor"]
        * point.conductivity
        * np.sqrt(np.einsum("icq,ij,jcq->cq", reading, covariance, reading))
    )
    result = eit.reconstruct(
        model, data, penalty="tv", alpha=30, noise=1e-2, max_iterations=2, uncertainty=True
    )
    assert relative(result._image.extras["std"], space.project(expected)) < 0.04
    # Objects that are 0.5 S/m off add that to it.
    objects = SimpleNamespace(factors=lambda _: (point.conductivity + 0.5) / 3)
    maps = job._error_bars({"conductivity": expected}, review.Reviewed(run, 1.0, [], objects), 3.0)
    assert relative(maps["std"], space.project(np.hypot(expected, 0.5))) < 0.01


@pytest.mark.parametrize("referenced", [False, True])
def test_the_level_is_a_drift_from_a_reference_or_else_part_of_the_background(referenced):
    rod = eit.phantoms.Phantom(2.2, [eit.phantoms.Ball((0.4, 0), 0.35, 8.0)])
    model = refined(devices.small_tank(8)).using(contact_impedance=0.3)
    result = eit.reconstruct(
        model,
        measured(rod, model=model),
        reference=measured(2.0, 1, model) if referenced else None,
        pixels=16,
    )
    calibration = result.summary["calibration"]
    pixels = result.pixels()
    assert calibration["background"] * (1 + calibration["background_drift"]) == pytest.approx(
        2.2, rel=0.04
    )
    assert calibration["background_drift"] == pytest.approx(0.1 * referenced, abs=0.03 * referenced)
    assert result.conductivity.x.array - result.change.x.array == pytest.approx(
        calibration["background"]
    )
    assert pixels["conductivity"][7, 11] > 4 and len(calibration["drifts"]["electrode_shift"]) == 16
    assert (
        not {"parameters", "objects", "alphas", "resumed_at"} & result.summary.keys()
        and result.warnings == []
    )


@pytest.mark.parametrize("stated", [None, 2 + 0.2j])
def test_a_complex_image_gets_the_phase_of_its_background_back(stated):
    def body(x):
        return 2 * PHASE * np.exp(0.5j * np.exp(-8 * ((x[0] - 0.4) ** 2 + x[1] ** 2)))

    shown = []
    model = tank().using(contact_impedance=0.3 / PHASE)
    result = eit.reconstruct(
        model,
        measured(body),
        reference=measured(2 * PHASE, 1),
        background=stated,
        complex=True,
        monitor=shown.append,
        pixels=16,
    )
    pixels = result.pixels()
    calibration = result.summary["calibration"]
    gamma = pixels["conductivity"] + 1j * pixels["susceptivity"]
    phase = 0.4 if stated is None else np.angle(stated)
    assert (
        np.nanmedian(np.angle(gamma)) == pytest.approx(phase, abs=0.025)
        and np.angle(gamma[7, 11]) > phase + 0.25
    )
    assert np.arctan2(
        calibration["background_susceptivity"], calibration["background"]
    ) == pytest.approx(phase, abs=0.03)
    assert result.conductivity.x.array - result.change.x.array == pytest.approx(
        calibration["background"]
    )
    assert (
        shown[0].x.array == pytest.approx(calibration["background"], rel=0.03)
        and len(result.summary["alphas"]) == 2
    )
    assert [one["code"] for one in result.warnings] == ["common_phase"]


def test_what_is_said_of_a_real_part_and_of_magnitudes():
    data = measured(2 * np.exp(0.01j))
    assert "complex_part" in str(eit.reconstruct(tank(), data, max_iterations=1).warnings)
    assert [one.fault for one in choice.choose_quantity(Inputs(tank(), data), Request()).notes] == [
        False
    ]
    with pytest.raises(eit.InputError, match="lost their signs"):
        eit.reconstruct(tank(), replace(data, magnitudes=True), complex=True)
