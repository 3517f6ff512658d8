"""Taylor and adjoint tests."""

import numpy as np
import pytest
from helpers import PLACED, relative

import eit_dolfinx as eit
from eit_dolfinx.inverse.prior import Prior


@pytest.fixture(params=["continuum", "electrodes", "points", *PLACED])
def model(request, tank):
    if request.param in PLACED:
        return eit.ElectrodeModel(PLACED[request.param](), contact_impedance=0.1)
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


def test_probes_give_rows_of_the_jacobian(model):
    sigma, change = fields(model)
    at = model.linearise(sigma)
    probes = model.probes(np.ones(len(at.prediction)), lambda rows: rows)
    rows = probes.sensitivities(at, change[..., None]).sum(axis=1)
    assert rows == pytest.approx(probes.vectors @ at.apply(change), abs=1e-9 * np.abs(rows).max())


def test_the_adjoint_identity_in_h1():
    model = eit.ContinuumModel(eit.square(8), eit.plane_waves())
    space, random = model.space, np.random.default_rng(1)
    at, prior = (
        model.linearise(fields(model)[0]),
        Prior(model.problem.operator, eit.penalties.h1, continuous=False),
    )
    prior.reweight(np.zeros(space.size))
    change, weighted = (
        random.standard_normal(space.size),
        random.standard_normal(len(at.prediction)),
    )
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
    sigma, change = fields(tank)[0], np.random.default_rng(2).standard_normal(16)
    derivative = change @ tank.protocol.read(tank.linearise(sigma).contact_resistances())

    def predict(t):
        return tank.using(contact_impedance=0.02 * np.exp(t * change)).linearise(sigma).prediction

    assert taylor_orders(predict, derivative) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("kind", ["ellipse", "triangle", "free", "lining"])
def test_the_derivative_for_outlines(tank, sign, kind):
    from eit_dolfinx.geometry.lattice import lattice
    from eit_dolfinx.imaging.shapes.cover import Cover, changes_of
    from eit_dolfinx.imaging.shapes.outlines import Figure, Free
    from eit_dolfinx.imaging.shapes.scenes import Inclusion
    from eit_dolfinx.models.probes.sketches import LinearElements

    edge = Figure(
        0.1 + 0.03j,
        0.41 + 0.1j * (kind == "triangle"),
        0.05j * (kind != "free"),
        3 * (kind == "triangle"),
    )
    edge = Free(edge.points) if kind == "free" else edge
    one = Inclusion(None, sign, 0.4, edge) if kind == "lining" else Inclusion(edge, sign, 0.4)
    cells, ones = lattice(tank.body, 0.08), np.ones_like(tank.space.weights)
    probes = tank.probes(np.ones(256), lambda rows: rows)
    sketch = LinearElements(tank, ones, tank.linearise(ones), cells, probes)
    step = 1e-6 * np.cos(np.arange(len(edge.motions) + 1) / 4)
    before, after = (Cover(cells, sketch.merge, shape) for shape in (one, *one.moved(step)))
    prediction, response = sketch.solve(before.factors)
    change = probes.vectors @ (sketch.solve(after.factors)[0] - prediction)
    assert (
        relative(response(changes_of([before], sketch.merge), np.ones(256))[:, :-1] @ step, change)
        < 0.02
    )


def test_the_derivative_of_a_residual_far_from_the_data(tank, measure):
    from eit_dolfinx.instrument.voltages import prepare

    fit, _ = prepare(
        tank,
        measure(eit.phantoms.Phantom(1.0, [eit.phantoms.Box((0, 1), (3, 1), 1e-4)])),
        None,
        1.0,
        None,
        weighted=False,
    )
    prediction = fit.start.prediction
    residual, stretch = fit.residual(prediction)
    assert stretch.max() > 100 and stretch.min() <= 1
    assert (residual - fit.residual(prediction * (1 + 1e-6))[0]) / 1e-6 == pytest.approx(
        stretch * prediction, rel=1e-3
    )
