"""What keeps many electrodes and large meshes cheap must give the answers of the plain way."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import image, python, relative

import eit_dolfinx as eit
from eit_dolfinx import limits
from eit_dolfinx.diagnosis.discs import ring_resistance
from eit_dolfinx.diagnosis.hardware import hardware_findings
from eit_dolfinx.geometry.phantoms import Ball, Phantom
from eit_dolfinx.instrument.electrodes.gains import Instrument
from eit_dolfinx.instrument.redundancy import voltage_noise
from eit_dolfinx.models import sensitivity
from eit_dolfinx.models.bases import electrodes

TRUTH = Phantom(1.0, [Ball((0.4, 0.2), 0.25, 2.0)])


@pytest.fixture(scope="module")
def many():
    return eit.ElectrodeModel(
        eit.tank(1.0, eit.Electrodes(count=42, width=0.07), cells=12),
        contact_impedance=0.01,
        degree=1,
    )


@pytest.mark.parametrize(
    "drive, measure",
    [("adjacent", "skip-2"), ("trigonometric", "potential"), ("opposite", "potential")],
)
def test_the_factored_design_reads_as_the_protocol_does(drive, measure):
    random = np.random.default_rng(0)
    protocol = Instrument(eit.Protocol.named(12, drive, measure)).with_gains(
        {"electrode_gains": random.normal(0, 0.1, 12)}
    )
    root = random.normal(size=(11, 11))
    amounts = random.normal(size=len(protocol))
    voltage = np.einsum(
        "mi,ij,mj->m", protocol.channels[:, :-1], root @ root.T, protocol.currents[:, :-1]
    )
    assert protocol.design(root @ root.T) == pytest.approx(voltage)
    assert np.sum(protocol.design.transposed(amounts) * (root @ root.T)) == pytest.approx(
        amounts @ voltage
    )


def test_currents_that_are_compressed_by_region_give_the_same_derivative(many, monkeypatch):
    sigma = many.sampler(TRUTH).sigma
    change = np.cos(3 * many.space.points[..., 0])
    monkeypatch.setattr(sensitivity, "_FEW_CURRENTS", 20)
    at = many.linearise(sigma)
    compressed = at.apply(change)
    assert max(region.blocks.shape[3] for region in at.products._regions) < 35
    monkeypatch.setattr(sensitivity, "_FEW_CURRENTS", 100)
    assert np.abs((compressed - many.linearise(sigma).apply(change)) / at.prediction).max() < 1e-4


@pytest.mark.parametrize("few", [20, 100])
def test_gathered_sensitivities_are_the_signals_of_the_gathered_fields(many, monkeypatch, few):
    monkeypatch.setattr(sensitivity, "_FEW_CURRENTS", few)
    monkeypatch.setattr(sensitivity, "_CHUNK", 50_000)
    at = many.linearise(many.sampler(TRUTH).sigma)
    random = np.random.default_rng(0)
    cells, points = at.sigma.shape
    tests = random.normal(size=(cells, points, 2))
    gather = sp.random_array((2 * cells, 3), density=0.3, format="csr", rng=random)
    vectors = random.normal(size=(4, len(at.prediction)))
    fields = np.einsum("cpf,cfk->kcp", tests, gather.toarray().reshape(cells, 2, 3))
    signals = np.array([vectors @ at.apply(field) for field in fields]).T
    assert at.sensitivities(vectors, tests, gather) == pytest.approx(signals, rel=1e-8)
    assert at.sensitivities(vectors, tests, None) @ gather == pytest.approx(signals, rel=1e-8)


@pytest.mark.xdist_group("many")
def test_the_chief_directions_give_the_image_of_all(many, monkeypatch):
    data, reference = (
        eit.simulate(many, one, noise=1e-3, seed=seed) for seed, one in enumerate((TRUTH, 1.0))
    )
    few = eit.reconstruct(many, data, reference=reference, penalty="h1")
    monkeypatch.setattr(electrodes, "FEW_ELECTRODES", 100)
    whole = eit.reconstruct(many, data, reference=reference, penalty="h1")
    assert few.history[-1]["probes"] < whole.history[-1]["probes"] / 2
    assert relative(few.change.x.array, whole.change.x.array) < 0.03


def test_reciprocity_gives_the_noise_and_the_bad_electrode_among_many():
    protocol = eit.Protocol.named(80)
    resistance = ring_resistance(80)
    random = np.random.default_rng(0)
    exact = protocol.read(resistance)
    voltage = exact * random.normal(1, 2e-3, len(exact))
    scatter = voltage_noise(
        protocol, voltage, np.array([np.ones(len(exact)), exact]), {}, Instrument(protocol).channels
    )
    assert np.median(scatter.std / np.abs(exact)) == pytest.approx(2e-3, rel=0.1)
    assert hardware_findings(protocol, voltage, resistance, calibrated=True) == (
        [],
        pytest.approx(1.9e-3, rel=0.15),
    )
    voltage[protocol.channels[:, 36] != 0] *= 2.5
    (found,), _ = hardware_findings(protocol, voltage, resistance, calibrated=True)
    assert "electrode 37 " in found.problem


@pytest.mark.parametrize("ranks", [1, 2])
def test_multigrid_takes_no_longer_at_a_high_contrast_or_after_one(ranks):
    program = """
import eit_dolfinx as eit
cube = eit.box([[-1] * 3, [1] * 3], 6)
model = eit.ContinuumModel(cube, eit.plane_waves(1), petsc_options={"pc_type": "mg"})
counts = []
for value in (1, 1e4, 1e-4, 1):
    ball = eit.phantoms.Ball((0.2, 0, 0), 0.5, value)
    eit.simulate(model, eit.phantoms.Phantom(1.0, [ball]), refinements=0)
    counts.append(model.problem.operator.solver.iterations)
if model.space.comm.rank == 0:
    print(*counts)"""
    uniform, *others = map(int, python("-c", program, ranks=ranks).split()[-4:])
    assert 5 < uniform < 30 and max(others) <= 2 * uniform


def test_a_result_that_the_ranks_save_in_parts_opens_whole(tmp_path):
    import pyvista

    program = """
import sys, numpy as np, eit_dolfinx as eit
from eit_dolfinx.io.results import field
field._MOST_GATHERED = 0
body = eit.tank(1.0, eit.Electrodes(count=8, width=0.2), cells=8)
model = eit.ElectrodeModel(body, contact_impedance=0.01)
data = eit.simulate(model, lambda x: 2 + x[0])
eit.reconstruct(model, data, max_iterations=1, pixels=16).save(sys.argv[1], draw=False)"""
    python("-c", program, tmp_path, ranks=3)
    result = eit.Result.load(tmp_path)
    grid = pyvista.read(tmp_path / "conductivity.vtu")
    assert len(list(tmp_path.glob("field-*.npz"))) == 3 and np.array_equal(
        np.unique(result.body.electrodes.values), range(1, 9)
    )
    assert np.allclose(
        result.pixels()["conductivity"], image(tmp_path)["conductivity"], equal_nan=True
    )
    assert grid.n_cells == result.summary["model"]["cells"]
    assert np.sort(grid["conductivity"]) == pytest.approx(
        np.sort(result.to_pyvista()["conductivity"])
    )
    result.save(tmp_path, draw=False)
    assert not list(tmp_path.glob("field-*"))


def test_the_thrifty_operator_is_the_same(monkeypatch):
    def fluxes():
        model = eit.ContinuumModel(eit.square(6), eit.plane_waves(2))
        return [
            eit.simulate(model, replace(TRUTH, background=one), refinements=0).flux
            for one in (1.0, 3.0, 1 + 1j)
        ]

    stored = fluxes()
    monkeypatch.setattr(limits, "THRIFTY", 0)
    assert np.allclose(fluxes(), stored, rtol=1e-7, atol=1e-9)


def test_few_drives_give_the_same_sensitivities_from_fewer_products(tank):
    protocol = eit.Protocol.named(16, "opposite", driven=True)
    at = tank.using(protocol).linearise(tank.sampler(TRUTH).sigma)
    assert len(protocol.design.drives) == 8
    change = np.cos(3 * tank.space.points[..., 0])
    rows = at.sensitivities(np.eye(len(protocol)), change[..., None], None)
    assert rows.sum(axis=1) == pytest.approx(at.apply(change), abs=1e-11)
