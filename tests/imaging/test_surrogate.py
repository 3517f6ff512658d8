"""The surrogate of the electrode model, and the measure of its error, against the full model."""

from functools import cache

import devices
import numpy as np
import pytest
import scipy.sparse as sp
import toys
from helpers import relative

import eit_dolfinx as eit
from eit_dolfinx.geometry.lattice import finer, lattice
from eit_dolfinx.imaging.frame.levels import GivenLevel
from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.outlines import Figure
from eit_dolfinx.imaging.shapes.parts import approximation
from eit_dolfinx.imaging.shapes.parts.cover import Cover
from eit_dolfinx.imaging.shapes.parts.forward import SceneModel
from eit_dolfinx.imaging.shapes.parts.prior import Extent, Places, ScenePrior
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene
from eit_dolfinx.imaging.shapes.solid.solids import Solid
from eit_dolfinx.instrument.electrodes.uniform import with_typical_contacts
from eit_dolfinx.instrument.readings import voltage_scale
from eit_dolfinx.models.derived.linear_elements import LinearElements, Network, Wiring
from eit_dolfinx.models.electrode import bypassed


def uniform(model, sigma=1.0):
    return model.linearise(np.full_like(model.space.weights, sigma))


@pytest.mark.parametrize("device", [devices.small_tank, devices.plated_box])
def test_a_scene_s_forward_model_passes_a_taylor_test(device):
    model = device().using(contact_impedance=0.1)
    cells = lattice(model.body, 0.4)
    slope = np.linspace(1, 2, len(model.protocol))
    basis = model.data_basis(np.ones(len(slope)), lambda rows: rows)
    quick = LinearElements(model, uniform(model), cells, basis)
    scenes = SceneModel(quick, 0.0)
    ones = np.ones(quick.merge.shape[0])
    changes = np.c_[quick.merge @ np.cos(cells.centres[:, 0]), ones]
    jacobian = scenes.solve(1.5 * ones, 2.0).response(sp.csc_array(changes), slope)

    def predict(t):
        solved = scenes.solve(1.5 * np.exp(t * changes[:, 0]), 2 * np.exp(-2 * t))
        return basis.vectors @ (slope * solved.prediction)

    assert toys.taylor_orders(predict, jacobian @ [1, -2]) == pytest.approx(2, abs=0.05)


def test_what_a_lattice_misses_across_gaps_conducts_as_the_water_does():
    model = devices.plated_box().using(contact_impedance=1e-5)
    cells = lattice(model.body, 0.4)
    wiring = Wiring.of(model)
    ones = np.ones(len(cells.cells) + 1)
    plain = Network(wiring, cells, 1.0).solve(ones)[0]
    # 0.3 S between plates 1 and 2, and 0.5 S between 7 and the grounded 8.
    across = np.eye(7)[0] - np.eye(7)[1]
    missed = 0.3 * np.outer(across, across) + np.diag(0.5 * np.eye(7)[6])
    true = np.linalg.inv(np.linalg.inv(plain) + missed)
    network = Network(wiring, cells, 1.0, true)
    assert relative(plain, true) > 0.02 and relative(network.solve(ones)[0], true) < 1e-9
    assert relative(network.solve(2 * ones)[0], true / 2) < 1e-3


def test_the_surrogate_of_plates_has_their_calibrated_gaps():
    model = devices.plated_box().using(contact_impedance=0.01)
    across = np.eye(7)[0] - np.eye(7)[1]
    start = uniform(bypassed(model, 2 * np.outer(across, across)))
    basis = model.data_basis(np.ones(len(model.protocol)), lambda rows: rows)
    quick = LinearElements(start.model, start, lattice(model.body, 0.2), basis)
    found = quick.solve(np.ones(quick.merge.shape[0]))[0]
    assert relative(uniform(model).prediction, start.prediction) > 0.15
    assert relative(found, start.prediction) < 0.05


@pytest.mark.parametrize("ratio", [1e-3, 0.2, 12, 100])
def test_a_ball_on_the_lattice_has_maxwell_s_signal(ratio):
    """Between two plates it adds 3βφ/(1 − βφ) to the conductance, for β = (σ − 1)/(σ + 2)."""
    plates = eit.Electrodes(centers=[[1, 1, 0], [1, 1, 2]], width=1.99, height=1.99)
    body = eit.prism([[0, 0], [2, 0], [2, 2], [0, 2]], 2.0, plates, cells=3)
    model = eit.ElectrodeModel(body, eit.Protocol([[1, -1]], [[1, -1]]), contact_impedance=1e-6)
    cells = lattice(body, constants.EDGE[3])
    network = Network(Wiring.of(model), cells, 1.0)
    slack = 1 - abs(ratio - 1) / (ratio + 1)
    ball = Inclusion(Solid(np.array([0.97, 1.04, 1.02]), 0.25), int(np.sign(ratio - 1)), slack)
    factors = Cover(cells, sp.csc_array(network.merge), ball).factors
    before, after = (network.solve(one)[0].item() for one in (np.ones_like(factors), factors))
    moment = (ratio - 1) / (ratio + 2) * ball.region.area / 8
    assert before / after - 1 == pytest.approx(3 * moment / (1 - moment), rel=0.07)


def test_a_finer_lattice_is_the_same_body_with_the_same_electrodes():
    coarse = lattice(devices.small_tank().body, 0.3)
    fine = finer(coarse, 3)
    assert np.linalg.norm(np.diff(fine.nodes[fine.cells], axis=1), axis=2).max() <= 0.1
    for of in (lambda one: np.bincount(one.parents, one.volumes), electrode_lengths):
        assert of(fine) == pytest.approx(of(coarse))


def electrode_lengths(cells):
    ends = cells.nodes[cells.facets]
    return np.bincount(cells.labels, np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1))


ELECTRODES = eit.Electrodes(count=12, width=0.25)


@cache
def tank():
    model = eit.ElectrodeModel(eit.tank(1.0, ELECTRODES), degree=1)
    cells = lattice(model.body, constants.EDGE[2])
    prior = ScenePrior(Extent.of(cells, 1.0), Places(np.zeros(2), 2 * np.eye(2)), GivenLevel())
    return with_typical_contacts(model, 1.0), cells, prior


def test_the_measured_error_is_that_against_a_mesh_that_follows_the_object(monkeypatch):
    """The tank's own mesh must be fine: a finer lattice keeps the error of its outline."""
    model, cells, prior = tank()
    rod = eit.phantoms.Ball((0.55, 0.2), 0.25, 1 / 99)

    def drawn(x, y, radius, slack):
        return Inclusion(Figure(complex(x, y), complex(radius)), -1, slack)

    values = np.array([*rod.center, rod.radius, 0.02])
    monkeypatch.setattr(approximation, "draw_scene", lambda *_: Scene((drawn(*values),), 1.0))
    monkeypatch.setitem(approximation._SAMPLES, 2, 1)
    measured = approximation.surrogate_error(model, cells, prior)

    body = eit.tank(1.0, ELECTRODES, cells=40, follow=[rod])
    exact = eit.ElectrodeModel(body, contact_impedance=model.contact_impedance)
    with_rod, water = (
        eit.solve(exact, one).data.voltage[0] for one in (eit.phantoms.Phantom(1.0, [rod]), 1.0)
    )
    network = Network(Wiring.of(model), cells, 1.0)

    def quick(numbers, level=1.0):
        factors = Cover(cells, network.merge, drawn(*numbers)).factors
        return model.protocol.read(network.solve(level * factors)[0])

    plain = model.protocol.read(network.solve(np.ones(len(cells.cells) + 1))[0])
    signal = np.hypot(with_rod - water, 0.05 * voltage_scale(with_rod))
    gap = (with_rod - water - quick(values) + plain) / signal
    moved = [*(quick(values + step) for step in 1e-5 * np.eye(4)), quick(values, 1 + 1e-5)]
    rates = ((moved - quick(values)) / signal).T
    left = gap - rates @ np.linalg.lstsq(rates, gap)[0]
    assert measured == pytest.approx(np.sqrt(np.mean(left**2)), rel=0.3)


def test_the_error_falls_on_a_finer_lattice(monkeypatch):
    model, cells, prior = tank()
    monkeypatch.setitem(approximation._SAMPLES, 2, 6)
    fine = approximation.surrogate_error(model, cells, prior)
    rough = eit.ElectrodeModel(eit.tank(1.0, ELECTRODES, cells=6), degree=1)
    assert approximation.surrogate_error(rough, lattice(rough.body, 0.2), prior) > 2 * fine > 0
