"""Taylor and adjoint tests."""

import numpy as np
import pytest
from helpers import PLACED, relative

import eit_dolfinx as eit
from eit_dolfinx.inverse.priors.field import FieldPrior


@pytest.fixture(params=["continuum", "electrodes", "points", "long", *PLACED])
def model(request, tank):
    if request.param in PLACED:
        return eit.ElectrodeModel(PLACED[request.param](), contact_impedance=0.1)
    if request.param == "long":
        body = eit.tank(1.0, eit.Electrodes(count=8, width=0.2), long=True, cells=6)
        return eit.ElectrodeModel(body, contact_impedance=0.1)
    if request.param == "points":
        return eit.ElectrodeModel(
            eit.Body(tank.body.mesh, points=0.9 * tank.centers), contact_impedance=0.1
        )
    return (
        tank
        if request.param == "electrodes"
        else eit.ContinuumModel(eit.square(8), eit.plane_waves())
    )


def fields(model):
    space = model.space
    return space.sample(eit.phantoms.two_blobs, "σ"), space.sample(
        lambda x: np.sin(3 * x[0]) + x[1], "δσ"
    )


def taylor_orders(predict, derivative):
    remainders = [
        np.linalg.norm(predict(t) - predict(0.0) - t * derivative) for t in (0.02, 0.01, 0.005)
    ]
    return -np.diff(np.log2(remainders))


def test_the_taylor_remainder_is_of_order_two(model):
    sigma, change = fields(model)
    derivative = model.linearise(sigma).apply(change)
    assert taylor_orders(
        lambda t: model.linearise(sigma + t * change).prediction, derivative
    ) == pytest.approx(2, abs=0.05)


def test_the_adjoint_is_the_transpose(model):
    sigma, change = fields(model)
    at = model.linearise(sigma)
    residual = np.random.default_rng(0).standard_normal(len(at.prediction))
    assert residual @ at.apply(change) == pytest.approx(
        np.sum(change * at.adjoint(residual)), rel=1e-10
    )


def test_the_data_basis_gives_rows_of_the_jacobian(model):
    sigma, change = fields(model)
    at = model.linearise(sigma)
    basis = model.data_basis(np.ones(len(at.prediction)), lambda rows: rows)
    rows = basis.sensitivities(at, change[..., None]).sum(axis=1)
    assert rows == pytest.approx(basis.vectors @ at.apply(change), abs=1e-9 * np.abs(rows).max())


def test_the_adjoint_identity_in_h1():
    model = eit.ContinuumModel(eit.square(8), eit.plane_waves())
    space = model.space
    random = np.random.default_rng(1)
    at = model.linearise(fields(model)[0])
    prior = FieldPrior(model.problem.operator, eit.penalties.h1, continuous=False)
    prior.reweight(np.zeros(space.size))
    change = random.standard_normal(space.size)
    weighted = random.standard_normal(len(at.prediction))
    gradient = prior.riesz(space.moments(at.adjoint(weighted)))
    assert weighted @ at.apply(space.values(change)) == pytest.approx(
        change @ prior.apply(gradient), rel=1e-10
    )
    # K is the H¹ norm: that of cos(πx/2) cos(πy/2) is 1 + π²/2.
    bump = space.project(
        space.sample(lambda x: np.cos(np.pi * x[0] / 2) * np.cos(np.pi * x[1] / 2), "m")
    )
    assert prior.energy(bump) == pytest.approx(1 + np.pi**2 / 2, rel=1e-3)


def test_the_derivative_for_contact_impedances(tank):
    sigma = fields(tank)[0]
    change = np.random.default_rng(2).standard_normal(16)
    derivative = change @ tank.protocol.read(tank.linearise(sigma).contact_resistances())

    def predict(t):
        return tank.using(contact_impedance=0.02 * np.exp(t * change)).linearise(sigma).prediction

    assert taylor_orders(predict, derivative) == pytest.approx(2, abs=0.05)


def with_moved_electrodes(shifts, contact_impedance):
    """A disc that is bent so that each electrode, and the body near it, moves by its shift."""
    body = eit.tank(1.0, eit.Electrodes(count=8, width=0.3), cells=16)
    still = eit.ElectrodeModel(body)
    nodes = body.mesh.geometry.x[:, :2]
    distances = np.linalg.norm(nodes[:, None] - still.centers, axis=2)
    nodes += np.exp(-((distances / (0.6 * still.spacing)) ** 2)) @ shifts
    model = eit.ElectrodeModel(body, contact_impedance=contact_impedance)
    return model.linearise(np.full_like(model.space.weights, 2.0))


def test_the_derivative_for_moving_electrodes():
    shifts = np.random.default_rng(0).standard_normal((8, 2))

    def derivative(contact_impedance):
        at = with_moved_electrodes(0 * shifts, contact_impedance)
        return shifts.ravel() @ at.model.protocol.read(at.movement_resistances())

    def predict(t, contact_impedance=1e-4):
        return with_moved_electrodes(t * shifts, contact_impedance).prediction

    assert taylor_orders(predict, derivative(1e-4)) == pytest.approx(2, abs=0.05)
    # The stretching of a contact is left out, which shows only where contacts are poor.
    assert relative(derivative(1.0), (predict(1e-4, 1.0) - predict(-1e-4, 1.0)) / 2e-4) < 0.06
