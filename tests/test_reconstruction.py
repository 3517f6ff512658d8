"""Both methods and the penalties, on data from finer meshes."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import OBJECTS, centre, value_at

import eit_dolfinx as eit
from eit_dolfinx.ldg import compiler


def test_newton_cg_finds_both_blobs(two_blobs):
    model, data = two_blobs
    solver = model.problem.operator.solver
    marks = []
    result = eit.reconstruct(
        *two_blobs,
        background=1.0,
        method="newton-cg",
        progress=lambda _: marks.append((solver.factorisations, compiler.seconds_compiling)),
    )
    pixels = result.pixels()
    assert result.errors(eit.phantoms.two_blobs)["relative_error"] < 0.5
    assert (
        min(value_at(pixels, (-0.7, 0)), value_at(pixels, (0, 0.7)))
        > value_at(pixels, (-0.35, 0.35)) + 0.3
    )
    assert (np.diff([record["misfit"] for record in result.history]) < 0).all()
    # One factorisation for each σ, and the last is that of the result.
    trials = sum(1 - np.log2(record["step_length"]) for record in result.history[1:])
    assert marks[-1][0] - marks[0][0] <= trials + 1
    assert marks[-1][1] == marks[0][1]


def test_the_conductivity_of_each_step_is_a_function(two_blobs):
    from dolfinx import fem

    fields = []
    records = []
    result = eit.reconstruct(
        *two_blobs, background=1.0, monitor=fields.append, progress=records.append
    )
    assert len(fields) == len(records) and all(isinstance(field, fem.Function) for field in fields)
    assert fields[-1].x.array == pytest.approx(result.conductivity.x.array)
    assert fields[0].x.array != pytest.approx(fields[-1].x.array, abs=0.01)
    released = (
        "iteration misfit inner_iterations probes alpha noise_factor step_length change seconds"
    )
    assert "evidence" in records[-1]
    assert [key for key in records[-1] if key != "evidence"] == released.split()


def test_checks_and_calibration_share_one_solve_of_the_uniform_body(tank, measure):
    from eit_dolfinx.diagnosis.examination import check_voltages, examine
    from eit_dolfinx.instrument.electrodes.reference import baseline
    from eit_dolfinx.instrument.inputs import Inputs

    model = eit.ElectrodeModel(tank.body)
    data = measure(OBJECTS, eit.Protocol.named(16))
    examine(check_voltages, Inputs(model, data))
    baseline(Inputs(model, data), normalise=False)
    assert model.problem.operator.solver.factorisations == 1


def test_newton_cg_stops_at_the_discrepancy_or_says_why_not():
    model = eit.ContinuumModel(eit.square(16), eit.plane_waves())
    for noise, reason in ((0.01, "discrepancy"), (0.0, "stagnation")):
        data = eit.simulate(model, eit.phantoms.one_blob, noise=noise)
        result = eit.reconstruct(model, data, background=1.0, method="newton-cg", alpha=0)
        assert result.stop_reason == reason
        assert (result.history[-1]["misfit"] <= 3 * data.noise_norm) == (reason == "discrepancy")
        assert result.history[-2]["misfit"] > 3 * data.noise_norm


@pytest.mark.parametrize(("noise", "plain", "sparse"), [(1e-3, 0.14, 0.10), (1e-2, 0.26, 0.21)])
def test_hybrid_on_one_blob(noise, plain, sparse):
    model = eit.ContinuumModel(eit.square(32), eit.plane_waves())
    data = eit.simulate(model, eit.phantoms.one_blob, noise=noise, refinements=2)
    for penalty, most in (("h1", plain), ("l1", sparse)):
        errors = eit.reconstruct(model, data, background=1.0, penalty=penalty).errors(
            eit.phantoms.one_blob
        )
        assert errors["relative_error"] <= most
        assert abs(errors["height"] - 2) < 0.24


def test_total_variation_is_sharper_than_h1():
    model = eit.ContinuumModel(eit.square(32), eit.plane_waves())
    truth = eit.phantoms.four_squares
    data = eit.simulate(model, truth, noise=1e-3, refinements=2)
    smooth, sharp = (
        eit.reconstruct(model, data, background=1.0, penalty=p).errors(truth) for p in ("h1", "tv")
    )
    assert sharp["relative_error"] < 0.75 * smooth["relative_error"]


@pytest.mark.parametrize("method", ["hybrid", "newton-cg"])
def test_bounds_hold(two_blobs, method):
    result = eit.reconstruct(
        *two_blobs, background=1.0, method=method, bounds=(0.99, 1.3), max_iterations=8
    )
    values = 1 + result.cell_changes()
    assert values.min() >= 0.99 - 1e-9 and 1.29 < values.max() <= 1.3 + 1e-9


def test_a_fixed_weight_is_used_and_a_larger_one_smooths(two_blobs):
    free = eit.reconstruct(*two_blobs, background=1.0)
    fixed = eit.reconstruct(*two_blobs, background=1.0, alpha=1e4 * free.summary["alpha"])
    assert fixed.summary["alpha"] == 1e4 * free.summary["alpha"]
    assert fixed.cell_changes().max() < 0.9 * free.cell_changes().max()


def test_background_and_noise_are_estimated(two_blobs):
    model, data = two_blobs
    noisy = 3 * data.flux * np.random.default_rng(0).normal(1, 0.01, data.flux.shape)
    result = eit.reconstruct(model, eit.ContinuumData(data.points, data.voltage, noisy))
    assert 0.007 < result.summary["calibration"]["noise"] < 0.016
    assert value_at(result.pixels(), (0.5, -0.5)) == pytest.approx(3, rel=0.03)


def test_a_continuum_reference_removes_a_steady_error(two_blobs):
    model, data = two_blobs
    empty = eit.simulate(model, 1.0, noise=1e-3, seed=1, refinements=2)
    error = 0.1 * np.sin(5 * model.points[:, 0])
    data, empty = (replace(one, flux=one.flux + error) for one in (data, empty))
    assert (
        eit.reconstruct(model, data, reference=empty, background=1.0).errors(
            eit.phantoms.two_blobs
        )["relative_error"]
        < 0.25
    )


@pytest.mark.parametrize("method", ["hybrid", "newton-cg"])
def test_absolute_imaging_fits_the_background_and_the_contacts(tank, measure, method):
    contacts = 0.05 * np.exp(0.4 * np.sin(np.arange(16)))
    data = measure(OBJECTS, contact_impedance=contacts)
    result = eit.reconstruct(eit.ElectrodeModel(tank.body), data, method=method)
    pixels = result.pixels()
    fitted = result.summary["calibration"]
    assert centre(pixels, np.log(pixels["conductivity"])) == pytest.approx([0.45, 0.2], abs=0.08)
    assert centre(pixels, -np.log(pixels["conductivity"])) == pytest.approx([-0.35, -0.3], abs=0.08)
    assert np.nanmedian(pixels["conductivity"]) == pytest.approx(1, abs=0.06)
    assert np.corrcoef(fitted["contact_impedance"], contacts)[0, 1] > 0.7


def test_a_blob_in_a_box(cli):
    with open("box.toml", "w") as case:
        case.write(
            '[body]\nshape = "box"\nsize = [2, 2, '
            "2]\ncells = 6\n[solver]\ndegree = 1\n[conductivity]\nbackground = 1\n"
            '[[conductivity.inclusions]]\nshape = "blob"\ncenter = [0.4, -0.2, '
            "0.3]\nradius = 0.45\nvalue = 2\n"
        )
    cli("simulate", "box.toml", "-o", "box.csv", "--noise", 0.001, "--cells", 5)
    cli("reconstruct", "box.toml", "box.csv", "-o", "out")
    pixels = np.load("out/image.npz")
    assert pixels["conductivity"].shape == (16, 256, 256)
    assert centre(pixels, pixels["conductivity"] - 1) == pytest.approx([0.4, -0.2, 0.3], abs=0.15)


@pytest.mark.parametrize(
    "settings",
    [
        {"tau": 0},
        {"rho": 1},
        {"alpha": -1},
        {"method": "newton"},
        {"penalty": "tvv"},
        {"bounds": (2, 1)},
        {"bounds": (2, 3)},
        {"noise": np.nan},
        {"reference": "mean"},
        {"resume": True},
    ],
)
def test_bad_settings_are_refused(two_blobs, settings):
    with pytest.raises(eit.InputError):
        eit.reconstruct(*two_blobs, background=1.0, **settings)


def test_data_of_another_model_are_refused(two_blobs, tank):
    with pytest.raises(eit.InputError, match="for_data"):
        eit.reconstruct(eit.ContinuumModel(eit.square(5), eit.plane_waves()), two_blobs[1])
    with pytest.raises(eit.InputError, match="needs its data as Recording"):
        eit.reconstruct(tank, two_blobs[1])
