"""Every demo at a small size, against a number. tank_data.py runs in test_recordings.py."""

import runpy

import numpy as np
import pytest
from helpers import ROOT, centre, image, python, summary, value_at

import eit_dolfinx as eit


def demo(name, folder, *flags):
    python(ROOT / f"demos/{name}.py", *flags, "-o", folder)
    return summary(folder)


def test_forward_convergence_meets_the_published_tables(tmp_path):
    found = demo("forward_convergence", tmp_path)
    published = {
        ("smooth", "u"): (2.66e-5, 3.22e-6, 3.98e-7, 4.94e-8),
        ("smooth", "flux"): (1.23e-4, 1.82e-5, 2.86e-6, 4.70e-7),
        ("discontinuous", "u"): (1.08e-4, 1.28e-5, 1.54e-6, 1.89e-7),
        ("discontinuous", "flux_x"): (2.94e-3, 7.33e-4, 1.81e-4, 4.50e-5),
        ("discontinuous", "flux_y"): (2.68e-3, 6.89e-4, 1.75e-4, 4.41e-5),
    }
    for (table, key), values in published.items():
        ratios = np.array([row[key] for row in found[table]]) / values
        assert np.abs(ratios - 1).max() < 0.02 if key == "u" else ratios.max() < 1.03


def test_one_blob_is_the_built_in_case(cli, no_pictures, tmp_path):
    flags = ("--cells", 16, "--noise", 0.01, "--tau", 1)
    cli("demo", "one-blob", *flags, "-o", "case")
    found = demo("one_blob", tmp_path / "script", *flags)
    assert found["height"] == pytest.approx(summary("case")["height"]) and found[
        "height"
    ] == pytest.approx(1.668, abs=0.12)


def test_live_imaging(tmp_path):
    assert (
        demo("live_imaging", tmp_path, "--cells", 8)["frames"] == 600
        and (tmp_path / "frames.png").exists()
    )


@pytest.mark.parametrize(
    ("name", "case", "cells"), [("plated_box", "box", 6), ("sensor_sheet", "sheet", 10)]
)
def test_the_objects_of_the_box_and_the_sheet(tmp_path, name, case, cells):
    found = demo(name, tmp_path, "--cells", cells)["objects"]
    wanted = [one["center"] for one in eit.Case(case).tables["conductivity"]["inclusions"]]
    assert np.abs(np.array(sorted(one["center"] for one in found)) - sorted(wanted)).max() < 0.01


def test_four_squares(tmp_path):
    demo("four_squares", tmp_path, "--cells", 24)
    pixels = image(tmp_path)
    assert min(value_at(pixels, (x, y)) for x in (-0.6, 0.6) for y in (-0.6, 0.6)) > 1.2
    assert (
        max(value_at(pixels, place) for place in ((0, 0.6), (0, -0.6), (0.6, 0), (-0.6, 0))) < 1.1
    )


def test_two_circles_keep_the_known_jump(tmp_path):
    demo("two_circles", tmp_path, "--cells", 24)
    pixels = image(tmp_path)
    assert value_at(pixels, (0, 0.7)) > 1.85 and value_at(pixels, (0, -0.7)) > 1.35
    assert value_at(pixels, (0.6, 0.004)) - value_at(pixels, (0.6, -0.004)) == pytest.approx(
        0.5, abs=0.03
    )


def test_alpha_sweep(tmp_path):
    heights = [run["height"] for run in demo("alpha_sweep", tmp_path, "--cells", 16)["runs"]]
    assert (
        len(heights) == 6
        and np.ptp(heights) < 0.15
        and heights[-1] == pytest.approx(heights[-2], abs=1e-3)
    )


def test_paper(tmp_path):
    runs = demo("paper", tmp_path, "--cells", 16, "--phantoms", "one_blob")["runs"]
    for run, published in zip(
        [run for run in runs if run["tau"] == 1], (1.696, 1.681, 1.668), strict=True
    ):
        assert published - 0.12 < run["height"] < 4 - published
    assert (
        "| 16² | 1 % | 1.668 |" in (tmp_path / "tables.md").read_text()
        and (tmp_path / "one_blob_tau3.png").exists()
    )


def test_cylinder_3d(tmp_path):
    demo("cylinder_3d", tmp_path, "--cells", 4)
    pixels = image(tmp_path)
    assert centre(pixels, pixels["change"]) == pytest.approx([0.04, -0.02, 0.1], abs=0.015)


@pytest.mark.parametrize("flags", [[], ["--complex"]])
def test_own_unknowns_are_found_with_error_bars(tmp_path, flags):
    found = demo("own_unknowns", tmp_path, "--cells", 16, *flags)
    truth = [0.03, -0.02, 0.035, 1] + [0.03, -0.02, 0.035, 0.3] * len(flags)
    assert found["parameters"] == pytest.approx(truth, rel=0.01)
    scores = np.subtract(found["parameters"], truth) / found["parameters_std"]
    assert 0.3 < np.abs(scores).max() < 3
    pixels = image(tmp_path)
    core = (0.02 + 0.004j) * np.exp(1 + 0.3j) if flags else 0.02 * np.e
    assert value_at(pixels, (0.03, -0.02)) == pytest.approx(core.real, rel=0.05)
    if flags:
        susceptivity = value_at(pixels, (0.03, -0.02), "susceptivity")
        assert susceptivity == pytest.approx(core.imag, rel=0.05)
    assert {"std", *["susceptivity_std"] * len(flags)} <= pixels.keys()
    assert "<h2>Parameters</h2>" in (tmp_path / "report.html").read_text()


def test_linear_baselines_find_both_rods(tmp_path):
    for peaks in demo("linear_baselines", tmp_path, "--cells", 16)["peaks"].values():
        assert np.abs(np.subtract(peaks, [[0.45, 0.2], [-0.3, -0.4]])).max() < 0.07


def test_the_head_s_layers_are_within_two_deviations(tmp_path):
    regions = demo("three_layer_head", tmp_path, "--cells", 20)["regions"]
    for name, value in {"scalp": 0.33, "skull": 0.0042, "brain": 0.33}.items():
        assert abs(regions[name]["conductivity"] - value) < 2 * regions[name]["std"] < 0.04 * value
    assert (tmp_path / "current.png").exists() and (tmp_path / "sensitivity.png").exists()


def test_torch_differentiates_the_model_and_learns_from_a_batch(tmp_path):
    torch = pytest.importorskip("torch")
    layer = runpy.run_path(ROOT / "demos/torch_training.py")["Voltages"]
    body = eit.tank(1.0, eit.Electrodes(count=4, shape="point"), cells=2)
    protocol = eit.Protocol.named(4, current=1.0)
    model = eit.ElectrodeModel(body, protocol, contact_impedance=0.01, degree=1)
    sigma = torch.linspace(1, 2, len(body.cell_volumes), dtype=torch.double, requires_grad=True)
    assert torch.autograd.gradcheck(lambda sigma: layer.apply(sigma, model), [sigma], atol=1e-7)
    found = demo("torch_training", tmp_path, "--cells", 8, "--samples", 200)
    assert found["unseen_error"] < 0.75 and found["refined_misfit"] < found["misfit"] / 3
