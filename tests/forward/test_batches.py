"""Batches of conductivities, their noise, and the slips that people make."""

import tracemalloc

import numpy as np
import pytest
from helpers import python, relative

import eit_dolfinx as eit
from eit_dolfinx.forward import batches
from eit_dolfinx.phantoms import Ball, Box, Phantom, Polygon

ROD = Phantom(1.0, [Ball((0.4, 0.3), 0.3, 2.0)])


@pytest.fixture(scope="module")
def model():
    body = eit.tank(1.0, eit.Electrodes(count=16, width=0.2), cells=8)
    return eit.ElectrodeModel(body, contact_impedance=0.01, degree=1)


def draws(model, field, **options):
    """ξ of each frame."""
    exact = eit.simulate(model, field, refinements=0).voltage
    noisy = eit.simulate(model, field, noise=0.01, refinements=0, **options).voltage
    return (noisy - exact) / (0.01 * np.abs(exact))


def assert_independent(rows):
    assert np.abs(np.cov(rows) - np.eye(len(rows))).max() < 0.35


def test_each_frame_is_what_its_field_gives_alone_with_one_set_up(model, monkeypatch):
    array = np.linspace(1, 2, len(model.body.cell_volumes))
    fields = [ROD, 2.0, eit.Anisotropic([[2, 0], [0, 1]]), 1 + 1j, array]
    alone = [eit.simulate(model, field).voltage[0] for field in fields]
    made = []
    on = eit.ElectrodeModel.on
    monkeypatch.setattr(eit.ElectrodeModel, "on", lambda *given: made.append(1) or on(*given))
    assert relative(eit.simulate(model, fields).voltage, alone) < 1e-8
    assert len(made) == 1
    rows = eit.simulate(model, np.array([2 * np.ones_like(array), array])).voltage
    assert relative(rows, [alone[1], alone[4]]) < 1e-8
    images = eit.simulate(model, np.full((3, 4, 4), 2.0)).voltage
    assert relative(images, [alone[1]] * 3) < 1e-8


def test_a_continuum_batch_is_a_list_and_frames_keep_their_frequencies(model):
    phantoms = [Phantom(value, permittivity=80, frequency=1e3 * value) for value in (1, 2)]
    assert eit.simulate(model, phantoms, refinements=0).frequency.tolist() == [1e3, 2e3]
    one, two = eit.simulate(eit.ContinuumModel(eit.square(2), [lambda x: x[0]]), phantoms)
    assert (one.frequency, two.frequency) == (1e3, 2e3)
    assert two.flux == pytest.approx(2 * one.flux, abs=1e-7)


@pytest.mark.parametrize("seed", ["auto", 3, None, np.random.default_rng(0)])
def test_the_frames_of_a_batch_have_independent_noise(model, seed):
    rows = draws(model, [1.0, 1.0, ROD, ROD], seed=seed)
    # Unseeded noise gets a margin that it cannot miss.
    assert np.abs(np.corrcoef(rows) - np.eye(4)).max() < 0.5 and 0.8 < rows.std() < 1.2


def test_by_default_the_noise_is_repeatable_and_each_conductivity_has_its_own(model):
    turned = Phantom(1.0, [Ball((-0.3, 0.4), 0.3, 2.0)])
    tensors = [eit.Anisotropic(np.diag(principal)) for principal in ([1.5, 0.5], [0.5, 1.5])]
    rows = [draws(model, field)[0] for field in (1.0, 1.0001, ROD, turned, *tensors)]
    assert_independent(rows)
    assert draws(model, ROD)[0] == pytest.approx(rows[2])


def test_a_number_fixes_the_noise_and_a_generator_is_drawn_from(model):
    expected = np.random.default_rng(5).standard_normal(208)
    assert draws(model, ROD, seed=5)[0] == pytest.approx(expected)
    assert draws(model, [1.0, ROD], seed=5)[0] == pytest.approx(expected)
    random = np.random.default_rng(1)
    rows = [draws(model, ROD, seed=random)[0] for _ in range(2)]
    assert_independent(rows)
    assert draws(model, ROD, seed=np.random.default_rng(1))[0] == pytest.approx(rows[0])
    assert not np.allclose(draws(model, ROD, seed=None), draws(model, ROD, seed=None))


def test_memory_grows_by_the_results_alone(model, monkeypatch):
    monkeypatch.setattr(batches, "_BETWEEN_MEETINGS", 1)

    def peak(count):
        tracemalloc.start()
        eit.simulate(model, [ROD] * count, noise=0.01, refinements=0)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(2)
    assert peak(120) - peak(20) < 2 * 100 * 208 * 8


def test_a_long_batch_shows_its_progress(model, monkeypatch, capsys):
    eit.simulate(model, [1.0] * 3, refinements=0)
    monkeypatch.setattr(batches, "_PATIENCE", 0)
    eit.simulate(model, [1.0] * 3, refinements=0, progress=False)
    assert capsys.readouterr().err == ""
    eit.simulate(model, [1.0] * 3, refinements=0)
    assert "3/3" in capsys.readouterr().err


def test_a_batch_tells_each_kind_of_finding_once(model, caplog):
    lost = [Phantom(1.0, [Ball((x, 0), 0.3, 2.0)]) for x in (0, 5, 6, 7)]
    eit.simulate(model, lost, refinements=0)
    (message,) = caplog.messages
    assert message.startswith("Frame 1: The ball at (5, 0) m") and "2 other frames" in message


def test_a_bad_frame_on_one_rank_ends_all_with_its_number():
    program = (
        "import eit_dolfinx as eit;"
        "model = eit.ContinuumModel(eit.square(4), eit.plane_waves());"
        "eit.simulate(model, [1.0, 1.0, 1.0, -1.0, 1.0])"
    )
    printed = python("-c", program, ranks=2, status=1)
    assert printed.count("InputError: Frame 3 of the batch") == 1


def test_dolfinx_and_the_modules_can_be_imported_after_the_package():
    program = (
        "import eit_dolfinx as eit; import dolfinx;"
        "from eit_dolfinx.phantoms import Ball; from eit_dolfinx.penalties import tv;"
        "print(Ball is eit.phantoms.Ball, tv is eit.penalties.tv)"
    )
    assert python("-c", program).split() == ["True", "True"]


def test_patterns_may_be_lists():
    protocol = eit.Protocol.from_patterns([[1, -1, 0, 0]], [[0, 0, 1, -1], [0, 1, -1, 0]])
    assert protocol.currents.tolist() == [[1, -1, 0, 0]] * 2


def cells(model):
    return len(model.body.cell_volumes)


SLIPS = {
    "Electrodes(count=16": lambda m: eit.tank(1.0, 16),
    "Electrodes(count=16, width": lambda m: eit.cylinder(1.0, 1.0, 16),
    "list of discs": lambda m: eit.tank(1.0, follow=ROD),
    "Protocol.named(16, 'adjacent')": lambda m: eit.ElectrodeModel(m.body, "adjacent"),
    "must be a model": lambda m: eit.simulate(m.body, 1.0),
    "must be a model, such": lambda m: eit.solve(1.0, m),
    "rows of numbers": lambda m: eit.Protocol.from_patterns([[1, -1], [1]], [[1, -1]]),
    "a list of Ball": lambda m: Phantom(1.0, ROD.inclusions[0]),
    "2 lengths": lambda m: Box((0, 0), 0.3, 2.0),
    "radius must be a finite number of at least 0, not -0.03": lambda m: Ball((0, 0), -0.03, 1),
    "center must be finite": lambda m: Ball((np.nan, 0), 0.03, 1),
    "Anisotropic(tensor), not [[1, 0]": lambda m: Ball((0, 0), 0.3, [[1, 0], [0, 1]]),
    "three finite points": lambda m: Polygon([(0, 0), (1, 0)], 1),
    "Recording(model.protocol": lambda m: eit.write_data("never.csv", np.ones((1, 208))),
    "make Recording(model.protocol": lambda m: eit.reconstruct(m, np.ones(208)),
    "shape (208,). From an array": lambda m: eit.reconstruct(
        m, eit.solve(m, 1.0).data, reference=np.ones(208)
    ),
    "starts with its Protocol": lambda m: eit.Recording(np.ones(208), m.protocol),
    "positive definite; [[1, 2], [2, 1]] is not": lambda m: eit.Anisotropic([[1, 2], [2, 1]]),
    "symmetric": lambda m: eit.Anisotropic([[2, 1], [0, 2]]),
    "2 × 2 or 3 × 3": lambda m: eit.Anisotropic([1, 2]),
    "a tensor of 2 × 2, not 3 × 3": lambda m: eit.solve(m, eit.Anisotropic(np.eye(3))),
    "shape (2, 2, n)": lambda m: eit.solve(m, eit.Anisotropic(lambda x: np.eye(2))),
    "definite; [[": lambda m: eit.solve(m, eit.Anisotropic(lambda x: np.eye(2)[..., None] * x[0])),
    "a tensor as Anisotropic": lambda m: eit.solve(m, np.eye(2)),
    "one value for each of the body's": lambda m: eit.solve(m, np.ones(7)),
    "positive and finite": lambda m: eit.solve(m, np.r_[np.nan, np.ones(cells(m) - 1)]),
    "must be positive": lambda m: eit.solve(m, Phantom(1.0, [Ball((0, 0), 0.05, -1)])),
    "as many uniform bodies": lambda m: eit.simulate(m, [1.0] * cells(m)),
    "a batch to simulate": lambda m: eit.solve(m, [1.0, 2.0]),
    "batch is empty": lambda m: eit.simulate(m, []),
    "a NumPy Generator": lambda m: eit.simulate(m, 1.0, seed=0.5),
    "by region needs a body with regions": lambda m: eit.solve(m, {"skull": 1.0}),
    "on regions needs a body with regions": lambda m: eit.solve(m, 1.0).jacobian("regions"),
    "a region needs a body with regions": lambda m: eit.reconstruct(
        m, eit.solve(m, 1.0).data, unknowns="regions"
    ),
    "Did you mean 'cells'": lambda m: eit.solve(m, 1.0).jacobian("cell"),
    "one a cell": lambda m: eit.solve(m, 1.0).jvp(np.ones(208)),
    "208 numbers, one a measurement": lambda m: eit.solve(m, 1.0).vjp([1.0]),
    "from 0 to 15": lambda m: eit.solve(m, 1.0).potential(16),
    "sum to zero": lambda m: eit.solve(m, 1.0).current_density(np.ones(16)),
    "some cell numbers": lambda m: eit.Body(m.body.mesh, regions={"a": [0.5]}),
}


@pytest.mark.parametrize("words", SLIPS)
def test_a_slip_gets_a_short_message_that_says_what_is_expected(model, words):
    with pytest.raises(eit.InputError) as raised:
        SLIPS[words](model)
    assert words in str(raised.value) and len(str(raised.value)) < 260


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"a": 1, "c": 2}, "no region 'c'. It has: 'a', 'b'"),
        ({"a": 1}, "no value for the regions 'b'"),
        ({"a": 1, "A": 1, "b": 1}, "names the region 'a' twice"),
    ],
)
def test_values_by_region_must_name_each_region_once(values, words):
    body = eit.Body(eit.square(2), regions={"a": [0, 1], "b": [2, 3]})
    with pytest.raises(eit.InputError, match=words):
        eit.solve(eit.ContinuumModel(body, eit.plane_waves()), values)
