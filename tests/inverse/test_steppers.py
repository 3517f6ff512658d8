"""The steppers and the posterior, against dense linear algebra."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import toys
from helpers import relative
from scipy.optimize import minimize_scalar
from toys import COUNT, STD

import eit_dolfinx as eit
from eit_dolfinx import limits
from eit_dolfinx.inverse import constants, evidence, posterior
from eit_dolfinx.inverse.driver import State, solve
from eit_dolfinx.inverse.errors.noise import Noise
from eit_dolfinx.inverse.errors.stacked import with_imaginary
from eit_dolfinx.inverse.parameterisations.admittivity import ComplexConductivity
from eit_dolfinx.inverse.parameterisations.conductivity import LogConductivity
from eit_dolfinx.inverse.parameterisations.formula import Formula
from eit_dolfinx.inverse.priors.blocks import BlockPrior
from eit_dolfinx.inverse.priors.standard import StandardPrior
from eit_dolfinx.inverse.problem import InverseProblem
from eit_dolfinx.inverse.steppers.balance import balance
from eit_dolfinx.inverse.steppers.barrier import Barrier
from eit_dolfinx.inverse.steppers.hybrid import Hybrid
from eit_dolfinx.inverse.steppers.newton_cg import NewtonCG
from eit_dolfinx.inverse.steppers.projection import Projection
from eit_dolfinx.models.derived.stacked import StackedModel

SIZE = toys.operator().space.size
ZERO = np.zeros(SIZE)
ELSEWHERE = 0.1 * np.cos(np.arange(SIZE))


def dense(problem):
    """The whitened Jacobian and signal at p = 0, and K."""
    zero = np.zeros(problem.parameterisation.size)
    std = problem.errors.noise.std
    signal = (problem.errors.data - problem.start.prediction) / std
    return toys.jacobian(problem, zero) / std[:, None], signal, toys.stiffness(problem.prior, zero)


def functional(problem, alpha, p):
    jacobian, signal, stiffness = dense(problem)
    return np.sum((signal - jacobian @ p) ** 2) + alpha * p @ stiffness @ p


def run(problem, stepper):
    return solve(problem, stepper, State(problem.origin()), 30, lambda *_: None)


def complex_problem(phase, **errors):
    real = toys.problem(0.2, link=LogConductivity, **errors)
    signal = real.model.linearise(2 * phase * toys.bump(real.model.space.points, (3, 1))).prediction
    imaginary = signal + STD * np.random.default_rng(2).standard_normal(COUNT)
    model = StackedModel(real.model)
    return InverseProblem(
        model,
        ComplexConductivity(real.parameterisation),
        with_imaginary(real.errors, imaginary, Noise(STD)),
        BlockPrior([toys.prior(), toys.prior()]),
        model.linearise(real.start.sigma),
    )


def test_a_projection_diagonalises_the_problem_as_its_basis_grows():
    problem = toys.problem(known=5)
    jacobian, signal, stiffness = dense(problem)
    projection = Projection(problem.at(problem.origin()), problem.prior, problem.basis).update()
    for row in np.eye(COUNT)[5:]:
        problem.basis.extend(row)
    assert projection.update().update() is projection
    expected = np.linalg.eigvalsh(jacobian @ np.linalg.solve(stiffness, jacobian.T))
    assert projection.eigenvalues == pytest.approx(expected, rel=1e-4, abs=1e-5)
    image = projection.image(projection.rows @ (signal * STD), 3.0)
    assert relative(image, toys.tikhonov(problem, 3.0)) < 1e-6
    normal = jacobian.T @ jacobian + 3 * stiffness
    assert relative(projection.precondition(normal @ ELSEWHERE, 3.0), ELSEWHERE) < 1e-5


def test_a_jacobian_that_does_not_fit_in_memory_is_refused(monkeypatch):
    problem = toys.problem()
    asked = []
    monkeypatch.setattr(limits, "check_memory", lambda comm, size, *_: asked.append(size))
    Hybrid(problem, 1.0, 0.02).propose(problem.at(problem.origin()), [{}])
    assert asked == [3 * 8 * COUNT * SIZE]


@pytest.mark.parametrize("start", [ZERO, ELSEWHERE], ids=["zero", "elsewhere"])
def test_conjugate_gradients_reach_tikhonov_s_solution(start):
    problem = toys.problem()
    update = NewtonCG(300.0, 0, 1e-9, 200).propose(toys.at(problem, start), [])
    assert relative(start + update.direction, toys.tikhonov(problem, 300.0)) < 1e-3
    assert update.notes["inner_iterations"] <= COUNT + 1 and update.notes["alpha"] == 300
    assert update.penalty(ELSEWHERE) == pytest.approx(
        300 * ELSEWHERE @ dense(problem)[2] @ ELSEWHERE, rel=1e-4
    )


@pytest.mark.parametrize("count", [1, 2, 4])
def test_each_iteration_minimises_over_the_h1_krylov_space_and_rho_stops_it(count):
    problem = toys.problem()
    jacobian, signal, stiffness = dense(problem)
    normal = jacobian.T @ jacobian + 3 * stiffness
    vectors = [jacobian.T @ signal]
    for _ in range(count):
        vectors[-1] = np.linalg.solve(stiffness, vectors[-1])
        vectors.append(normal @ vectors[-1])
    span = np.linalg.qr(np.transpose(vectors[:-1]))[0]
    expected = span @ np.linalg.solve(span.T @ normal @ span, span.T @ jacobian.T @ signal)
    rho = 1.001 * np.linalg.norm(signal - jacobian @ expected) / np.linalg.norm(signal)
    for stepper in (NewtonCG(3.0, 0, 1e-9, count), NewtonCG(3.0, 0, rho, 50)):
        update = stepper.propose(problem.at(problem.origin()), [])
        assert (
            update.notes["inner_iterations"] == count
            and relative(update.direction, expected) < 1e-4
        )


def test_beyond_a_bound_only_the_penalty_draws_the_image_back():
    problem = toys.problem(bounds=(1.0, 2.5))
    update = NewtonCG(3.0, 0, 1e-9, 50).propose(toys.at(problem, ZERO + 1), [])
    assert update.direction == pytest.approx(-1) and update.notes["inner_iterations"] == 1


@pytest.mark.parametrize(
    ("misfits", "reason"),
    [
        ([5], None),
        ([2], "discrepancy"),
        ([10, 9.39], None),
        ([10, 9.41], "stagnation"),
        ([50, 10, 9.5], "stagnation"),
    ],
)
def test_the_published_stopping_rules(misfits, reason):
    assert NewtonCG(0, 2.0, 0.8, 50).finished([{"misfit": one} for one in misfits]) == reason


@pytest.mark.parametrize("start", [ZERO, ELSEWHERE], ids=["zero", "elsewhere"])
def test_a_hybrid_step_is_tikhonov_s_solution(start):
    problem = toys.problem()
    update = Hybrid(problem, 300.0, 0.02).propose(toys.at(problem, start), [{}])
    assert relative(start + update.direction, toys.tikhonov(problem, 300.0)) < 1e-5
    assert update.penalty(ELSEWHERE) == pytest.approx(
        300 * ELSEWHERE @ dense(problem)[2] @ ELSEWHERE, rel=1e-4
    )
    assert (update.notes["inner_iterations"], update.notes["probes"]) == (0, COUNT)
    assert update.stalled == "stalled" and "alphas" not in update.notes


def test_alpha_is_the_likeliest_and_falls_at_most_a_hundredfold():
    problem = toys.problem(bounds=(-1e30, 1e30))
    jacobian, signal, stiffness = dense(problem)
    eigenvalues, directions = np.linalg.eigh(jacobian @ np.linalg.solve(stiffness, jacobian.T))
    best = evidence.maximise(eigenvalues, (signal @ directions) ** 2, 1.0)
    stepper = Hybrid(problem, None, 0.02)
    start = problem.at(problem.origin())
    notes = stepper.propose(start, [{}]).notes
    assert (notes["alpha"], notes["noise_factor"]) == pytest.approx(
        (best.alpha, best.noise_factor), rel=1e-3
    )
    # The basis is told which directions the image uses, the chief one first.
    sizes = np.linalg.norm(problem.basis.retained * STD, axis=1) ** 2
    assert sizes == pytest.approx((eigenvalues / (eigenvalues + best.alpha))[::-1], abs=1e-3)
    assert stepper.propose(start, [{}, {"alpha": 1e6}]).notes["alpha"] == 1e4
    rounding = Hybrid(problem, 0.0, 0.02).propose(start, [{}]).notes["alpha"]
    assert rounding == pytest.approx(1e-13 * eigenvalues[-1], rel=1e-3)


def test_a_long_step_is_shortened():
    problem = toys.problem(height=30)
    whole = toys.tikhonov(problem, 3.0)
    update = Hybrid(problem, 3.0, 0.02).propose(problem.at(problem.origin()), [{}])
    assert relative(update.direction, whole) < 1e-5
    assert update.first_length == pytest.approx(2.5 / np.abs(whole).max(), rel=1e-4)
    # The history says so, or its small change would pass for convergence.
    start = State(problem.origin())
    found = solve(problem, Hybrid(problem, 3.0, 0.02), start, 1, lambda *_: None)
    assert found.history[1]["step_length"] == pytest.approx(update.first_length)
    assert np.abs(found.point.p).max() == pytest.approx(2.5)


def test_a_stated_prior_is_weighed_against_the_noise_that_is_found():
    data = np.cos(np.arange(COUNT) ** 2.0)  # far more than the noise, and like no image
    problem = toys.problem(data=data, bounds=(-1e30, 1e30))
    update = Hybrid(problem, "stated", 0.02).propose(problem.at(problem.origin()), [{}])
    assert update.notes["noise_factor"] > 5
    alpha = update.notes["noise_factor"] ** 2
    assert relative(update.direction, toys.tikhonov(problem, alpha)) < 1e-5


@pytest.mark.parametrize(("share", "reason"), [(0.019, "converged"), (0.021, "stalled")])
def test_a_step_that_promises_little_may_fail(share, reason):
    problem = toys.problem()
    best = toys.tikhonov(problem, 300.0)
    least = functional(problem, 300.0, best)
    away = np.sqrt(share / (1 - share) * least / (functional(problem, 300.0, ZERO) - least))
    assert (
        Hybrid(problem, 300.0, 0.02).propose(toys.at(problem, (1 - away) * best), [{}]).stalled
        == reason
    )


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        ({}, None),
        ({"change": 0.019, "step_length": 1.0}, "converged"),
        ({"change": 0.021, "step_length": 1.0}, None),
        ({"change": 0.019, "step_length": 0.25}, "converged"),
        ({"change": 0.011, "step_length": 0.125}, None),
        ({"change": 0.009, "step_length": 0.125}, "converged"),
    ],
)
def test_a_small_change_ends_the_iteration_unless_the_step_was_cut_short(record, reason):
    assert Hybrid(toys.problem(), None, 0.02).finished([{"change": 0.0}, record]) == reason


def test_noise_is_no_signal_unless_it_is_loud_or_alpha_is_given():
    def outcome(problem, alpha=None, p=ZERO):
        found = Hybrid(problem, alpha, 0.02).propose(toys.at(problem, p), [{}])
        return found if isinstance(found, str) else "step"

    quiet = toys.problem(height=0)
    noise = quiet.errors.data - quiet.start.prediction
    noise /= toys.norm(noise)
    assert [outcome(quiet), outcome(quiet, 1.0), outcome(quiet, p=ELSEWHERE)] == [
        "no_signal",
        "step",
        "step",
    ]
    louder = [toys.problem(data=quiet.start.prediction + size * noise) for size in (0, 2.9, 3.1)]
    assert [outcome(louder[0], 1.0), *map(outcome, louder[1:])] == [
        "no_signal",
        "no_signal",
        "step",
    ]
    faint = toys.problem(height=0.015)
    assert faint.at(faint.origin()).misfit() < 3 and outcome(faint) == "step"


def test_an_incomplete_basis_grows_until_the_descent_has_found_the_minimum():
    problem = toys.problem(known=3)
    stepper = Hybrid(problem, 300.0, 0.02)
    start = functional(problem, 300.0, ZERO)
    least = functional(problem, 300.0, toys.tikhonov(problem, 300.0))
    first = stepper.propose(problem.at(problem.origin()), [{}])
    assert first.notes["inner_iterations"] == 4 and first.notes["probes"] == 6
    assert functional(problem, 300.0, first.direction) - least < 2e-3 * start
    found = run(problem, Hybrid(problem, 300.0, 1e-4))
    assert functional(problem, 300.0, found.point.p) == pytest.approx(least, abs=0.01)
    assert found.history[-1]["inner_iterations"] == 1
    stepper.memory = {"vectors": np.eye(COUNT)}
    assert stepper.memory is problem.basis.memory and len(problem.basis.vectors) == COUNT


@pytest.mark.parametrize("known", [COUNT, 20])
def test_with_bounds_the_image_minimises_the_functional_with_a_barrier(monkeypatch, known):
    monkeypatch.setattr(constants, "BARRIER_PASSES", 30)
    monkeypatch.setattr(constants, "BARRIER_LEAK", 0)
    problem = toys.problem(height=0.5, known=known, bounds=(1.0, 2.6))
    space = problem.model.space
    jacobian, signal, stiffness = dense(problem)
    reading = space.values(np.eye(SIZE)).reshape(SIZE, -1).T
    assert (reading @ toys.tikhonov(problem, 3.0)).max() > 0.45
    p = ZERO
    for _ in range(30):
        barrier = 1e5 * space.weights.ravel() / 4 * (reading @ p > 0.3)
        normal = jacobian.T @ jacobian + 3 * (stiffness + reading.T * barrier @ reading)
        p = np.linalg.solve(normal, jacobian.T @ signal + 3 * 0.3 * barrier @ reading)
    update = Hybrid(problem, 3.0, 0.02).propose(toys.at(problem, ELSEWHERE), [{}])
    assert relative(ELSEWHERE + update.direction, p) < (1e-4 if known == COUNT else 0.1)
    if known == COUNT:
        expected = 3 * (p @ stiffness @ p + barrier @ (reading @ p - 0.3) ** 2)
        assert update.penalty(p) == pytest.approx(expected, rel=1e-4)


def test_a_barrier_follows_a_formula_s_tangent_and_the_gain():
    space = toys.operator().space
    formula = Formula(eit.Parameters(lambda p, x: p[0] ** 2 + 0 * x[0], [0.5], 1), space)
    plain = toys.problem(data=np.full(COUNT, 4 * np.exp(0.25)), gain_spread=1e3)
    parameterisation = LogConductivity(formula, plain.start.sigma, (0.1, 4 * np.e))
    problem = replace(plain, parameterisation=parameterisation, prior=StandardPrior(formula))
    point = problem.at(problem.origin())
    # With a gain of 2 the bound is at m = 1, which the tangent m = 0.25 + p reaches at p = 0.75.
    assert Barrier(point, point.problem.prior, np.array([0.74])).weight is None
    assert [Barrier(point, point.problem.prior, np.array([p])).leaks for p in (0.78, 0.79)] == [
        False,
        True,
    ]
    barrier = Barrier(point, point.problem.prior, np.array([2.0]))
    problem.prior.reweight(point.p, barrier.weight)
    assert barrier.centre() == pytest.approx([0.75], rel=1e-4)
    problem.prior.weights = np.array([3.0])
    assert barrier.linear_part(np.array([2.0])) == pytest.approx(3 * 2e5 * (1.25**2 - 4))


@pytest.mark.parametrize("phase", [0.02, 0.6])
def test_each_part_of_a_complex_image_gets_its_own_likeliest_alpha(phase):
    problem = complex_problem(phase)
    jacobian, signal, stiffness = dense(problem)
    update = Hybrid(problem, None, 0.02).propose(problem.at(problem.origin()), [{}])
    alphas = update.notes["alphas"]
    for alpha, rows, columns in zip(
        alphas, np.split(np.arange(2 * COUNT), 2), np.split(np.arange(2 * SIZE), 2), strict=True
    ):
        own = jacobian[np.ix_(rows, columns)]
        gram = own @ np.linalg.solve(stiffness[np.ix_(columns, columns)], own.T)

        def cost(log_alpha, gram=gram, data=signal[rows]):
            covariance = np.eye(COUNT) + gram * np.exp(-log_alpha)
            return np.linalg.slogdet(covariance)[1] + data @ np.linalg.solve(covariance, data)

        assert alpha == pytest.approx(np.exp(minimize_scalar(cost, bounds=(-5, 15)).x), rel=1e-2)
    normal = jacobian.T @ jacobian + np.repeat(alphas, SIZE)[:, None] * stiffness
    assert relative(update.direction, np.linalg.solve(normal, jacobian.T @ signal)) < 1e-4
    assert update.notes["alpha"] == min(alphas)
    assert (
        "alphas" not in Hybrid(problem, 1.0, 0.02).propose(problem.at(problem.origin()), [{}]).notes
    )


def test_where_the_parts_mix_each_alpha_is_found_with_the_other_s_signal_as_noise():
    problem = complex_problem(0.3)
    p = np.r_[ZERO, ZERO + 0.7]
    point = toys.at(problem, p)
    jacobian = toys.jacobian(problem, p) / np.tile(STD, 2)[:, None]
    images = np.linalg.solve(toys.stiffness(problem.prior, p), jacobian.T)
    grams = [
        own @ other for own, other in zip(np.hsplit(jacobian, 2), np.vsplit(images, 2), strict=True)
    ]
    data = jacobian @ np.r_[ELSEWHERE / 10, ELSEWHERE[::-1]] + 0.5 * np.cos(
        np.arange(2 * COUNT) ** 2
    )

    def likeliest(own, rest):
        def cost(log_alpha):
            covariance = np.eye(2 * COUNT) + rest + own * np.exp(-log_alpha)
            return np.linalg.slogdet(covariance)[1] + data @ np.linalg.solve(covariance, data)

        return np.exp(minimize_scalar(cost, bounds=(-5, 18)).x)

    of_phase = likeliest(grams[1], grams[0] / likeliest(sum(grams), 0))
    of_size = likeliest(grams[0], grams[1] / of_phase)
    balance(Projection(point, problem.prior, problem.basis).update(), data * np.tile(STD, 2))
    assert problem.prior.weights == pytest.approx([of_size / of_phase, 1], rel=0.02)


def exact_posterior(problem, point, alphas):
    """The covariance of p and the gain together."""
    gain = point.comparison.gain
    std = problem.errors.noise.std
    columns = (
        np.c_[gain * toys.jacobian(problem, point.p), point.comparison.prediction] / std[:, None]
    )
    precision = columns.T @ columns
    precision[:-1, :-1] += np.repeat(alphas, SIZE)[:, None] * toys.stiffness(problem.prior, point.p)
    precision[-1, -1] += problem.errors.gain_spread**-2
    return np.linalg.inv(precision)


@pytest.mark.parametrize(
    ("spread", "last"),
    [(0.3, {"alpha": 30.0, "noise_factor": 2.0}), (2e-3, {"alpha": 3e3}), (5e-4, {})],
)
def test_draws_have_the_spread_of_the_dense_posterior(monkeypatch, spread, last):
    monkeypatch.setattr(posterior, "DRAWS", 3000)
    problem = toys.problem(3.0, link=LogConductivity, gain_spread=spread)
    point = toys.at(problem, ELSEWHERE)
    jacobian = point.comparison.gain * toys.jacobian(problem, ELSEWHERE) / STD[:, None]
    gain = spread * point.comparison.prediction / STD
    gram = jacobian @ np.linalg.solve(toys.stiffness(problem.prior, ELSEWHERE), jacobian.T)
    largest = np.linalg.eigvals(
        np.linalg.solve(np.eye(COUNT) + np.outer(gain, gain), gram)
    ).real.max()
    covariance = last.get("noise_factor", 1) ** 2 * exact_posterior(
        problem, point, [last.get("alpha", largest)]
    )
    draws = list(posterior.draws(point, last))
    assert len(draws) == 3000
    assert np.std([draw.p for draw in draws], axis=0) == pytest.approx(
        np.sqrt(np.diag(covariance)[:-1]), rel=0.06
    )
    # The mean of log σ is known far better than its parts, p and the gain.
    space = problem.model.space
    mean = np.r_[space.moments(space.weights) / 8, 1 / point.comparison.gain]
    means = [space.mean(draw.conductivity / point.conductivity) for draw in draws]
    assert np.std(means) == pytest.approx(np.sqrt(mean @ covariance @ mean), rel=0.05)


@pytest.mark.parametrize("of_phase", [300.0, 1e12])
def test_a_part_without_signal_is_as_uncertain_as_its_noise_allows(monkeypatch, of_phase):
    monkeypatch.setattr(posterior, "DRAWS", 2000)
    problem = complex_problem(0.0, gain_spread=0.01)
    point = problem.at(problem.origin())
    jacobian, _, stiffness = dense(problem)
    own = point.comparison.gain * jacobian[COUNT:, SIZE:]
    largest = np.linalg.eigvalsh(own @ np.linalg.solve(stiffness[SIZE:, SIZE:], own.T))[-1]
    covariance = exact_posterior(problem, point, [30.0, min(of_phase, largest)])
    draws = [draw.p for draw in posterior.draws(point, {"alpha": 30.0, "alphas": [30.0, of_phase]})]
    assert np.std(draws, axis=0) == pytest.approx(np.sqrt(np.diag(covariance)[:-1]), rel=0.07)


def test_a_step_of_a_curved_formula_is_that_of_its_tangent():
    space = toys.operator().space
    bell = eit.Parameters(lambda p, x: p[0] * toys.bump(x[:2].T, (p[1], 0.8)), [0.2, 1.6], 0.3)
    formula = Formula(bell, space)
    plain = toys.problem()
    parameterisation = LogConductivity(formula, plain.start.sigma, (1e-3, 1e3))
    problem = replace(plain, parameterisation=parameterisation, prior=StandardPrior(formula))
    p = np.array([0.5, -0.7])
    point = toys.at(problem, p)
    jacobian = toys.jacobian(problem, p) / STD[:, None]
    residual = (problem.errors.data - point.linearisation.prediction) / STD
    step = np.linalg.solve(jacobian.T @ jacobian + 3 * np.eye(2), jacobian.T @ residual - 3 * p)
    assert Hybrid(problem, 3.0, 0.02).propose(point, [{}]).direction == pytest.approx(
        step, rel=1e-5
    )


def test_a_descent_that_starts_at_the_bounded_minimum_stays_there(monkeypatch):
    monkeypatch.setattr(constants, "BARRIER_PASSES", 30)
    monkeypatch.setattr(constants, "BARRIER_LEAK", 0)

    def step(known, p):
        problem = toys.problem(height=0.5, known=known, bounds=(1.0, 2.6))
        return Hybrid(problem, 3.0, 0.02).propose(toys.at(problem, p), [{}]).direction

    minimum = step(COUNT, ZERO)
    monkeypatch.setattr(constants, "MOST_EXTENSIONS", 1)
    assert np.linalg.norm(step(2, minimum)) < 1e-4 * np.linalg.norm(minimum)


@pytest.mark.parametrize("rounding", [0.0, -0.01])
def test_a_block_whose_signal_another_could_make_gets_only_what_that_leaves(rounding):
    """Both blocks move the first half of the data, and the first block the second half too.

    Where the second moves nothing, `rounding` leaves it a variance below zero.
    """
    grams = np.array([np.eye(40), np.diag(np.repeat([1.0, rounding], 20))])
    data = np.sqrt(np.repeat([1 + 50 + 400, 1 + 50], 20))
    weighed = []
    projection = SimpleNamespace(
        point=SimpleNamespace(problem=SimpleNamespace(errors=SimpleNamespace(least_factor=1.0))),
        block_grams=lambda: grams,
        whitened=lambda matrices: matrices,
        whitener=np.eye(40),
        components=lambda data: data,
        basis=SimpleNamespace(vectors=np.eye(40)),
        eigenvalues=np.diag(grams.sum(axis=0)),
        weigh_blocks=lambda _, weights: weighed.append(weights),
    )
    balance(projection, data)

    def likeliest(own, rest):
        def cost(log_alpha):
            variance = 1 + rest + own * np.exp(-log_alpha)
            scale = max(1, np.mean(data**2 / variance))
            return np.sum(np.log(scale * variance) + data**2 / (scale * variance))

        return np.exp(minimize_scalar(cost, bounds=(-10, 3)).x)

    first, second = map(np.diag, grams.clip(0))
    of_second = likeliest(second, first / likeliest(first + second, 0))
    of_first = likeliest(first, second / of_second)
    assert weighed[0][0] / weighed[0][1] == pytest.approx(of_first / of_second, rel=0.01)
