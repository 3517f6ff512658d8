"""`solve`: derivatives against the model itself and pyEIT, and fields against their laws."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import PLACED, PROGRAMS, python, relative

import eit_dolfinx as eit
from eit_dolfinx.geometry.body import MeshArrays, distribute
from eit_dolfinx.geometry.points.sampling import function_values

KINDS = ["tank", "plates", "square", "box"]


def halved(body):
    left = body.cell_centers[:, 0] < 0.1
    return replace(body, regions={"left": left, 7: ~left})


@cache
def model_of(kind):
    if kind == "tank":
        body = eit.tank(1.0, eit.Electrodes(count=8, width=0.3), cells=5, height=0.3)
        return eit.ElectrodeModel(halved(body), contact_impedance=0.05)
    if kind == "plates":
        return eit.ElectrodeModel(halved(PLACED["plates"]()), contact_impedance=0.05, degree=1)
    if kind == "square":
        return eit.ContinuumModel(halved(eit.Body(eit.square(5))), eit.plane_waves(3))
    body = halved(eit.Body(eit.box([[-1, -1, 0], [1, 1, 1]], 2)))
    return eit.ContinuumModel(body, eit.plane_waves(2, directions=[[1, 0.5, 1]]), degree=1)


def drawn(shape, phase=0.0, seed=0):
    random = np.random.default_rng(seed)
    size = random.uniform(0.5, 2, shape)
    return size * np.exp(1j * phase * random.random(shape)) if phase else size


def values(model, field):
    return eit.solve(model, field).data.values.ravel()


def assert_second_order(remainder):
    coarse, fine = (np.linalg.norm(remainder(step)) for step in (0.02, 0.01))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("phase", [0, 0.5])
@pytest.mark.parametrize("on", ["cells", "regions", "pixels"])
@pytest.mark.parametrize("kind", KINDS)
def test_taylor(kind, on, phase):
    model = model_of(kind)
    body = model.body
    image = (16, 6, 6)[-body.mesh.topology.dim :]
    shape = {"cells": len(body.cell_volumes), "regions": 2, "pixels": image}[on]

    def field(numbers):
        return dict(zip(body.regions, numbers, strict=True)) if on == "regions" else numbers

    sigma = drawn(shape, phase)
    change = drawn(shape, phase, seed=1) - 1
    solution = eit.solve(model, field(sigma))
    slope = solution.jacobian(on=on, pixels=6) @ change.ravel()
    start = solution.data.values.ravel()
    assert_second_order(lambda t: values(model, field(sigma + t * change)) - start - t * slope)


def fibres(x, dimension, phase=0.0):
    """A tensor whose axis turns from place to place, and whose phase depends on the direction."""
    along = np.array([np.cos(x[1]), np.sin(x[1]), x[0]])[:dimension]
    strength = 2 * np.exp(1j * phase) if phase else 2
    return np.eye(dimension)[..., None] + strength * along[:, None] * along


@pytest.mark.parametrize("phase", [0, 0.7])
@pytest.mark.parametrize("kind", KINDS)
def test_a_tensor_s_derivative_is_by_its_mean_principal_value(kind, phase):
    model = model_of(kind)
    dimension = model.body.mesh.topology.dim

    def scaled(mean):
        def tensor(x):
            shape = fibres(x, dimension, phase)
            return mean * dimension * shape / np.trace(shape)

        return eit.Anisotropic(tensor)

    solution = eit.solve(model, {"left": scaled(1.5), 7: 0.7})
    start = solution.data.values.ravel()
    slope = solution.jacobian(on="regions") @ [1, -0.5]
    assert_second_order(
        lambda t: values(model, {"left": scaled(1.5 + t), 7: 0.7 - t / 2}) - start - t * slope
    )


@pytest.mark.parametrize("material", ["real", "complex", "tensor"])
@pytest.mark.parametrize("kind", KINDS)
def test_products_are_those_of_the_jacobian_and_adjoint_to_each_other(kind, material):
    model = model_of(kind)
    cells, dimension = model.body.cell_centers.shape
    phase = 0.5 * (material == "complex")
    tensor = eit.Anisotropic(lambda x: fibres(x, dimension))
    solution = eit.solve(model, tensor if material == "tensor" else drawn(cells, phase))
    eit.solve(model, 3.0)  # which must not disturb the first
    change = drawn(cells, phase, 1) - 1.25
    weights = drawn(solution.data.values.size, phase, 2) - 1.25
    jacobian = solution.jacobian()
    assert jacobian.shape == (len(weights), cells)
    assert solution.jvp(change) @ weights == pytest.approx(
        change @ solution.vjp(weights), rel=1e-10
    )
    assert relative(solution.jvp(change), jacobian @ change) < 1e-10
    assert relative(solution.vjp(weights), weights @ jacobian) < 1e-10


def gaps_from_pyeit(spacing):
    """Of the voltages, of the Jacobian away from the electrodes, and of its sum over the cells."""
    from pyeit import mesh
    from pyeit.eit import fem as their_fem
    from pyeit.eit import protocol

    grid = mesh.create(16, h0=spacing)
    scheme = protocol.create(16, dist_exc=1, step_meas=1, parser_meas="std")
    nodes = grid.node[:, :2]
    arrays = MeshArrays(nodes, grid.element, "triangle", points=nodes[grid.el_pos])
    body = distribute(eit.square(1).comm, lambda: arrays)
    sigma = 1 + 0.5 * body.cell_centers[:, 0]
    theirs, voltage = their_fem.EITForward(grid, scheme).compute_jac(sigma)
    drives = np.repeat(scheme.ex_mat, scheme.n_meas, axis=0)
    pairs = eit.Protocol.of_pairs(16, np.c_[drives, scheme.meas_mat.reshape(-1, 2)], 1.0)
    solution = eit.solve(eit.ElectrodeModel(body, pairs, contact_impedance=0.01), sigma)
    ours = solution.jacobian()
    # Its linear elements are far off at the points themselves, and its sign is the other.
    inner = np.linalg.norm(body.cell_centers, axis=1) < 0.8
    return np.array(
        [
            relative(solution.data.voltage[0], voltage),
            relative(ours[:, inner], -theirs[:, inner]),
            relative(ours.sum(axis=1), -theirs.sum(axis=1)),
        ]
    )


def test_the_cell_jacobian_is_pyeit_s_but_for_its_first_order_error():
    coarse = gaps_from_pyeit(0.1)
    fine = gaps_from_pyeit(0.05)
    assert (fine < [0.005, 0.08, 0.005]).all() and (fine < 0.6 * coarse).all()


def test_a_pixel_s_column_is_its_area_times_the_two_fields():
    """For point electrodes on a uniform disc, ∇u is known."""
    model = eit.ElectrodeModel(
        eit.tank(1.0, eit.Electrodes(count=8, shape="point"), cells=40), contact_impedance=0.01
    )
    row = eit.solve(model, 1.0).jacobian(on="pixels", pixels=32)[3].reshape(32, 32)
    x = np.linspace(-1, 1, 65)[1::2]
    z = x + 1j * x[::-1, None]

    def gradient(currents):
        return np.sum(currents / (z[..., None] - model.centers @ [1, 1j]), axis=-1) / np.pi

    product = gradient(model.protocol.currents[3]) * gradient(model.protocol.channels[3]).conj()
    inner = np.abs(z) < 0.8
    assert relative(row[inner], -product.real[inner] / 16**2) < 0.03
    assert not row[np.abs(z) > 1.05].any()


def through(body, current, number):
    """The current into the body through an electrode; through the whole boundary for None."""
    ds = ufl.Measure("ds", domain=body.mesh, subdomain_data=body.electrodes)
    inward = -ufl.dot(current, ufl.FacetNormal(body.mesh))
    form = fem.form(inward * (ds if number is None else ds(number)), dtype=current.dtype)
    return fem.assemble_scalar(form) * (body.height if body.mesh.topology.dim == 2 else 1)


@pytest.mark.parametrize(("kind", "phase"), [("tank", 0), ("plates", 0), ("tank", 0.5)])
def test_the_current_through_each_electrode_is_the_applied_one(kind, phase):
    model = model_of(kind)
    solution = eit.solve(model, drawn(len(model.body.cell_volumes), phase))
    count = len(model.areas)
    own = np.r_[2e-3, 0, -0.5e-3, -1.5e-3, np.zeros(count - 4)]
    for drive, applied in ((2, 1e-3 * np.roll(np.r_[1, -1, np.zeros(count - 2)], 2)), (own, own)):
        current = solution.current_density(drive)
        found = [through(model.body, current, number) for number in range(1, 5)]
        assert found == pytest.approx(applied[:4], abs=1e-9)
        assert abs(through(model.body, current, None)) < 1e-9


def test_the_fields_of_a_uniform_disc():
    body = eit.tank(1.0, eit.Electrodes(count=8, shape="point"), height=0.5)
    model = eit.ElectrodeModel(body, eit.Protocol.named(8, "skip-2"), contact_impedance=0.01)
    solution = eit.solve(model, 4.0)
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (40, 2))
    source, sink = (points - model.centers[k] for k in (1, 4))
    strength = 1e-3 / (np.pi * 0.5)
    potential = strength / 4 * np.log(np.hypot(*sink.T) / np.hypot(*source.T))
    found = function_values(solution.potential(1), points, 0)
    assert relative(found - found.mean(), potential - potential.mean()) < 1e-4
    current = strength * (source.T / np.sum(source**2, axis=1) - sink.T / np.sum(sink**2, axis=1))
    density = solution.current_density(1)
    assert relative([function_values(density.sub(k), points, 0) for k in (0, 1)], current) < 1e-3


def test_the_electrodes_potentials_have_the_mean_zero():
    model = model_of("tank").using(eit.Protocol.named(8, measure="potential"), 1e-7)
    solution = eit.solve(model, 2.0)
    found = function_values(solution.potential(0), model.centers * 1.003, 0.02)
    assert relative(found, solution.data.voltage[0, :8]) < 0.005


def test_a_continuum_model_s_fields_in_a_tensor():
    model = eit.ContinuumModel(eit.square(3), [lambda x: x[0], lambda x: x[0] - 2 * x[1]])
    solution = eit.solve(model, eit.Anisotropic([[2, 0.5], [0.5, 1]]))
    points = np.array([[0.2, 0.5], [-0.9, 0.1]])
    assert function_values(solution.potential(1), points, 0) == pytest.approx([-0.8, -1.1])
    density = solution.current_density(1).x.array.reshape(-1, 2)
    assert np.abs(density - [-1, 1.5]).max() < 1e-10


def test_undefined_measurements_are_nan_and_have_no_weight():
    body = eit.tank(1.0, eit.Electrodes(count=8, shape="point"), cells=4)
    model = eit.ElectrodeModel(body, eit.Protocol.named(8, driven=True), contact_impedance=0.01)
    solution = eit.solve(model, 1.0)
    voltage = solution.data.voltage[0]
    defined = ~model.protocol.touches_drive
    jacobian = solution.jacobian()
    assert np.array_equal(np.isfinite(jacobian).all(axis=1), defined)
    assert np.array_equal(np.isfinite(solution.jvp(body.cell_volumes)), defined)
    assert relative(solution.vjp(voltage), voltage[defined] @ jacobian[defined]) < 1e-10


def streamlines(axis):
    """The middle and the direction of each piece of them."""
    lines = next(one for one in reversed(axis.collections) if one.get_linewidth()[0] == 0.6)
    pieces = np.concatenate([np.stack([line[:-1], line[1:]], 1) for line in lines.get_segments()])
    steps = pieces[:, 1] - pieces[:, 0]
    moving = np.linalg.norm(steps, axis=1) > 1e-9
    return pieces.mean(axis=1)[moving], steps[moving] / np.linalg.norm(steps[moving], axis=1)[
        :, None
    ]


@pytest.mark.parametrize("dimension", [2, 3])
def test_streamlines_run_with_the_current(dimension):
    mesh = eit.square(3) if dimension == 2 else eit.box([[0, 0, 0], [1, 1, 1]], 2)
    model = eit.ContinuumModel(mesh, [lambda x: -x[0] - 2 * x[1] + 3 * x[2]], degree=1)
    axes = eit.solve(model, 1.0).plot_current(0).axes
    slices = [(1, 2), (1, -3), (2, -3)][: 2 * dimension - 3]
    for axis, direction in zip(axes, slices, strict=False):
        assert np.abs(streamlines(axis)[1] - direction / np.hypot(*direction)).max() < 1e-6


def test_the_picture_of_a_sensitivity_is_its_row_of_the_jacobian(monkeypatch):
    shown = []
    monkeypatch.setattr(
        "eit_dolfinx.plotting.panels.plane_image", lambda *given: shown.append(given[2])
    )
    body = eit.tank(1.0, eit.Electrodes(count=8, width=0.3))
    solution = eit.solve(eit.ElectrodeModel(body, contact_impedance=0.05), 2.0)
    assert solution.plot_sensitivity(7).axes[0].get_title() == "Sensitivity of measurement 7"
    row = solution.jacobian(on="pixels", pixels=16)[7].reshape(16, 16)
    amounts = shown[0].reshape(16, 16, 16, 16).mean(axis=(1, 3)) / 8**2
    assert relative(amounts[3:13, 3:13], 2 * row[3:13, 3:13]) < 0.03


def test_all_arrays_are_the_same_on_one_and_three_ranks(tmp_path):
    from heads import write_head

    write_head(tmp_path / "head.msh", 0.02)
    for ranks in (1, 3):
        python(PROGRAMS / "forward_arrays.py", f"{ranks}.npz", ranks=ranks, cwd=tmp_path)
    one, three = (np.load(tmp_path / f"{ranks}.npz") for ranks in (1, 3))
    assert len(one.files) > 40
    assert [name for name in one if not relative(three[name], one[name]) < 1e-7] == []
