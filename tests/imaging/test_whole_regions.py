"""Reconstructing with regions for unknowns, and with a background that has regions or tensors."""

from dataclasses import replace

import heads
import numpy as np
import pytest
from helpers import centre

import eit_dolfinx as eit
from eit_dolfinx.phantoms import Ball, Phantom

GUESS = {"brain": 0.2, "skull": 0.01, "scalp": 0.4}


def head(cells, contact_impedance=5e-3):
    body = eit.tank(0.092, eit.Electrodes(count=16, width=0.01), cells=cells, follow=heads.RIMS)
    regions = {name: body.regions[tag] for name, tag in zip(GUESS, (2, 1, 0), strict=True)}
    protocol = eit.Protocol.named(16, "skip-4", "skip-4")
    return eit.ElectrodeModel(
        replace(body, regions=regions), protocol, contact_impedance=contact_impedance
    )


@pytest.fixture(scope="module")
def fine():
    return head(56)


@pytest.fixture(scope="module")
def coarse():
    return head(20)


def scores(result, truth, part="conductivity", std="std"):
    """Errors in stated deviations."""
    regions = result.summary["regions"]
    return np.array([(regions[name][part] - truth[name]) / regions[name][std] for name in truth])


def test_three_layers_err_by_as_much_as_is_stated(fine, coarse):
    data = eit.simulate(fine, [heads.VALUES] * 10, noise=3e-3, seed=11, refinements=0)
    results = [
        eit.reconstruct(coarse, data.frame(index), unknowns="regions", background=GUESS)
        for index in range(data.frames)
    ]
    errors = np.array([scores(result, heads.VALUES) for result in results])
    assert np.mean(np.abs(errors) < 2) >= 0.9
    assert 0.6 < np.sqrt(np.mean(errors**2)) < 1.4
    assert results[0].summary["regions"]["skull"]["std"] < 0.02 * heads.VALUES["skull"]


@pytest.mark.parametrize("driven", [False, True])
def test_unknown_contacts_mislead_only_at_the_wall_and_are_warned_of(fine, driven):
    measuring = fine.using(eit.Protocol.named(16, "skip-4", "skip-4", driven=driven))
    data = eit.simulate(measuring, heads.VALUES, noise=1e-3, seed=1, refinements=0)
    result = eit.reconstruct(head(20, None), data, unknowns="regions", background=GUESS)
    assert [warning["code"] for warning in result.warnings] == ["unknown_contacts"]
    assert np.abs(scores(result, heads.VALUES)[:2]).max() < 2
    scalp = result.summary["regions"]["scalp"]["conductivity"]
    assert scalp == pytest.approx(heads.VALUES["scalp"], rel=0.1)


def test_complex_layers(fine, coarse):
    truth = {"brain": 0.33 + 0.05j, "skull": 0.0042 + 0.002j, "scalp": 0.33 + 0.02j}
    data = eit.simulate(fine, truth, noise=1e-3, seed=2, refinements=0)
    result = eit.reconstruct(coarse, data, unknowns="regions", background=GUESS, complex=True)
    real = scores(result, {name: value.real for name, value in truth.items()})
    susceptivities = {name: value.imag for name, value in truth.items()}
    imaginary = scores(result, susceptivities, "susceptivity", "susceptivity_std")
    assert np.abs([real, imaginary]).max() < 2.5


def skull(mean):
    """It conducts three times as well along itself as across."""

    def tensor(x):
        radial = x[:2] / np.hypot(x[0], x[1])
        return mean * (1.5 * np.eye(2)[..., None] - radial[:, None] * radial)

    return eit.Anisotropic(tensor)


def test_an_anisotropic_skull_keeps_its_ratio_and_a_checkpoint_its_regions(fine, coarse, tmp_path):
    data = eit.simulate(fine, heads.VALUES | {"skull": skull(0.0084)}, noise=1e-3, refinements=0)
    options = {"unknowns": "regions", "background": GUESS | {"skull": skull(0.02)}}
    eit.reconstruct(coarse, data, checkpoint=tmp_path, max_iterations=1, **options)
    result = eit.reconstruct(coarse, data, checkpoint=tmp_path, resume=True, **options)
    assert result.summary["resumed_at"] == 1
    assert np.abs(scores(result, heads.VALUES | {"skull": 0.0084})).max() < 2.5
    result.save(tmp_path / "out", truth=heads.VALUES, draw=False)
    assert eit.Result.load(tmp_path / "out").summary["regions"] == result.summary["regions"]


@pytest.mark.parametrize("frames", [1, 2])
def test_an_image_in_a_laminate_has_its_object_in_place(tank, measure, frames):
    tensor = np.array([[1.6, 0.4], [0.4, 0.4]])
    laminate = eit.Anisotropic(tensor)
    rod = Phantom(laminate, [Ball((0.3, 0.4), 0.2, eit.Anisotropic(2 * tensor))])
    data = measure([rod] * frames)
    result = eit.reconstruct(tank, data, reference=measure(laminate, seed=1), background=laminate)
    pixels = result.pixels()
    change = pixels["change"][0] if frames > 1 else pixels["conductivity"] - 1
    assert centre(pixels, change) == pytest.approx([0.3, 0.4], abs=0.05 * frames)
    if frames == 1:
        assert result.converged and result.errors(rod)["relative_error"] < 0.6
        with pytest.raises(eit.InputError, match="isotropic background"):
            eit.reconstruct(tank, data, background=laminate, segment=True)
