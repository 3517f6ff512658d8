"""An inverse problem that is small enough to solve with dense matrices, as a check on the solvers.

Its forward model is linear: each measurement is a weighted integral of σ.
"""

from functools import cache

import numpy as np

import eit_dolfinx as eit
from eit_dolfinx.inverse.errors.gaussian import GaussianErrors
from eit_dolfinx.inverse.errors.noise import Noise
from eit_dolfinx.inverse.parameterisations.conductivity import LinearConductivity
from eit_dolfinx.inverse.parameterisations.expansions import Polynomials
from eit_dolfinx.inverse.priors.field import FieldPrior
from eit_dolfinx.inverse.problem import InverseProblem
from eit_dolfinx.ldg.operator import Operator
from eit_dolfinx.ldg.space import Space

COUNT = 24  # measurements
STD = 0.004 * (1 + np.arange(COUNT) / COUNT)
BACKGROUND = 2.0


@cache
def operator():
    """On a rectangle of half-width 2 and area 8."""
    mesh = eit.rectangle([[0, 0], [4, 2]], 4, cell_type="triangle")
    return Operator(Space(mesh, 1), dirichlet=False)


class Solved:
    def __init__(self, kernels, sigma):
        self.kernels = kernels
        self.sigma = sigma
        self.prediction = self.apply(sigma)

    def apply(self, change):
        return np.tensordot(self.kernels, change, 2)

    def adjoint(self, residual):
        return np.tensordot(residual, self.kernels, 1)


class Basis:
    """Of the first few measurements, and of whatever is added to them."""

    def __init__(self, count):
        self.complete = count == COUNT
        self.memory = {"vectors": np.eye(COUNT)[:count]}
        self.retained = None

    @property
    def vectors(self):
        return self.memory["vectors"]

    def extend(self, direction):
        self.memory = {"vectors": np.vstack([self.vectors, direction / np.linalg.norm(direction)])}

    def retain(self, directions):
        self.retained = directions

    def sensitivities(self, at, tests, first=0, slope=1.0, gather=None):
        kernels = np.tensordot(self.vectors[first:] * slope, at.kernels, 1)
        rows = np.einsum("vcq,cqf->vcf", kernels, tests).reshape(len(kernels), -1)
        return rows if gather is None else rows @ gather


class Averages:
    """Means of σ under bells at random places."""

    power = 1

    def __init__(self, known=COUNT):
        self.space = operator().space
        self._known = known
        places = np.random.default_rng(0).uniform([0, 0], [4, 2], (COUNT, 1, 1, 2))
        bells = np.exp(-np.sum((self.space.points - places) ** 2, axis=-1)) * self.space.weights
        self.kernels = bells / bells.sum(axis=(1, 2), keepdims=True)

    def linearise(self, sigma):
        return Solved(self.kernels, sigma)

    def data_basis(self, weight, precision, at=None):
        return Basis(self._known)


def bump(points, place=(1.2, 0.8)):
    return np.exp(-np.sum((points - place) ** 2, axis=-1))


def prior(penalty=eit.penalties.h1):
    return FieldPrior(operator(), penalty, continuous=False)


def problem(height=0.5, known=COUNT, bounds=(1e-3, 1e3), link=LinearConductivity, **errors):
    """For the noisy data of a bump of this `height`, as a part of the background."""
    model = Averages(known)
    space = model.space
    background = np.full_like(space.weights, BACKGROUND)
    data = model.linearise(background * (1 + height * bump(space.points))).prediction
    data = data + STD * np.random.default_rng(1).standard_normal(COUNT)
    errors = {"data": data, "noise": Noise(STD), "measure": norm} | errors
    parameterisation = link(Polynomials(space), background, bounds)
    start = model.linearise(background)
    return InverseProblem(model, parameterisation, GaussianErrors(**errors), prior(), start)


def norm(residual):
    return float(np.sqrt(np.mean((residual / STD) ** 2)))


def at(problem, p):
    return problem.at(problem.parameterisation.iterate(p))


def jacobian(problem, p):
    """Of the prediction, by central differences."""
    steps = 1e-5 * np.eye(len(p))
    rises = [at(problem, p + s).linearisation.prediction for s in steps]
    falls = [at(problem, p - s).linearisation.prediction for s in steps]
    return (np.array(rises) - falls).T / 2e-5


def stiffness(prior, p):
    """K about p."""
    prior.reweight(p)
    return prior.apply(np.eye(len(p)))


def tikhonov(problem, alpha):
    """The exact minimiser, if the problem is linear."""
    zero = np.zeros(problem.parameterisation.size)
    whitened = jacobian(problem, zero) / STD[:, None]
    signal = (problem.errors.data - problem.start.prediction) / STD
    normal = whitened.T @ whitened + alpha * stiffness(problem.prior, zero)
    return np.linalg.solve(normal, whitened.T @ signal)


def taylor_orders(function, derivative, steps=(0.02, 0.01, 0.005)):
    """The rates at which the remainders of a function of t fall."""
    left = [np.linalg.norm(function(t) - function(0.0) - t * derivative) for t in steps]
    return -np.diff(np.log2(left))
