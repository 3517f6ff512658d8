"""Small parts against values worked by hand or by finite differences, where a whole run would hide
an error.
"""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
from helpers import relative, summary

import eit_dolfinx as eit
from eit_dolfinx import limits
from eit_dolfinx.diagnosis.examination import Examination
from eit_dolfinx.geometry.electrodes import Outline
from eit_dolfinx.geometry.points.sampling import locate
from eit_dolfinx.imaging.verdict import Balance
from eit_dolfinx.instrument.readings import Readings
from eit_dolfinx.inverse.priors.field import image_prior
from eit_dolfinx.io.files import decode
from eit_dolfinx.io.measurements.text.lines import estimated_cells
from eit_dolfinx.io.results.contents import frame_bytes
from eit_dolfinx.ldg.solvers.options import options_for
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.plotting.charts import Axis


def test_the_misfit_of_a_check_is_relative():
    assert Examination(
        [], None, np.array([3.0, 4.0]), np.array([3.0, 3.0]), None
    ).misfit == pytest.approx(0.2)


def test_an_angle_meets_the_far_side_of_a_folded_outline():
    hook = Outline(np.array([[0, 0], [9, 0], [9, 4], [8, 4], [8, 1], [6, 1], [6, 4], [0, 4]]) - 20)
    assert hook.point(hook.at_angle(0))[0] == pytest.approx(-11)


def test_points_are_located_inside_and_not_outside():
    found = locate(
        eit.square(2, cell_type="triangle"),
        np.array([[0.9, 0.8], [0.3, -0.9], [1.2, 0.9], [-0.6, 0.7]]),
    )
    assert np.isfinite(found.distance).tolist() == [True, True, False, True]
    assert found.reference.min() >= 0 and found.reference.sum(axis=1).max() <= 1


def test_a_box_with_electrodes_lies_about_its_centre(tmp_path):
    body = 'shape = "box"\nsize = [2, 2, 1]\ncenter = [0, 0, 3]\ncells = 2'
    (tmp_path / "box.toml").write_text(f"[body]\n{body}\n[electrodes]\ncount = 4\nwidth = 0.8")
    heights = eit.Case(tmp_path / "box.toml").body.mesh.geometry.x[:, 2]
    assert (heights.min(), heights.max()) == pytest.approx((2.5, 3.5))


def test_text_in_utf16_without_its_mark_and_the_size_of_a_long_file(tmp_path):
    assert decode("1.5,2.5\n".encode("utf-16-le")) == "1.5,2.5\n"
    (tmp_path / "long.csv").write_text("1.25,2.5,3.75,4.0\n" * 100_000)
    assert estimated_cells(tmp_path / "long.csv") == pytest.approx(400_000, rel=0.3)


def test_the_penalty_follows_the_size_of_a_facet():
    assert eit.ContinuumModel(
        eit.square(8), eit.plane_waves()
    ).problem.boundary.facet_sizes == pytest.approx(0.25)


def test_many_right_hand_sides_are_worth_a_factorisation_in_3d():
    cases = (100_000, 1), (100_000, 31), (400_000, 63)
    assert [options_for(size, 3, loads, True, {})["pc_type"] for size, loads in cases] == [
        "mg",
        "cholesky",
        "mg",
    ]
    # A million unknowns take 3.8 GB.
    assert limits.solver_memory(1e6, 10, 3) == pytest.approx(4.8e9)


def test_a_chart_puts_its_values_between_its_ends():
    assert Axis("", [0.0, 10.0], 60, 260, margin=0)([0, 2.5, 10]).tolist() == [60, 110, 260]


def test_a_stored_frame_rate_and_a_numbered_reference(cli, no_pictures):
    model = eit.ElectrodeModel(
        eit.tank(1.0, eit.Electrodes(count=6, width=0.4), cells=4), contact_impedance=0.1
    )
    frame = eit.simulate(model, 1.0, refinements=0).voltage[0]
    scipy.io.savemat("frames.mat", {"vv": np.outer(frame, [1.0, 1.02, 1.04, 1.06]), "fs": 8.0})
    Path("case.toml").write_text(
        '[body]\nshape="disc"\nradius=1\ncells=4\n[electrodes]\ncount=6\nwidth=0.4\n[protocol]'
    )
    cli("reconstruct", "case.toml", "frames.mat", "--reference", 2, "--pixels", 4, "-o", "out")
    assert summary("out")["time"] == [0, 0.125, 0.25, 0.375]
    assert np.sign(np.round(summary("out")["mean_change"], 9)).tolist() == [1, 0, -1, -1]


def test_residuals_the_explained_share_and_unused_electrodes():
    one = np.ones(1)
    assert Readings(5 * one, 3 * one, 4 * one, one, one).residuals == 0.5
    assert Balance(signal=2.0, left=0.5, noise=0.1).explained == 0.9375
    assert eit.Recording(eit.Protocol.named(8), np.ones(40)).without([3]).unused() == [3]
    assert (
        frame_bytes(3, 10, 4) == 2 * 4 * 10 * 16 * 16 and frame_bytes(2, 10, 4) == 2 * 4 * 10 * 16
    )


def test_weighted_masses_and_slopes_of_a_plane():
    space = image_prior(Space(eit.square(4, cell_type="triangle"), 1), eit.penalties.h1).space
    assert space.mass_blocks(3.0).sum() == pytest.approx(12)
    prior = image_prior(space, eit.penalties.tv)
    assert prior.slopes(
        space.project(3 * space.points[..., 0] + 4 * space.points[..., 1])
    ) == pytest.approx(5)


def test_noise_has_the_stated_size(tank):
    exact, noisy = (
        eit.simulate(tank, 1.0, noise=noise, refinements=0).voltage for noise in (0, 0.01)
    )
    assert np.std(noisy / exact) == pytest.approx(0.01, rel=0.15)


def test_the_effect_of_a_strain_is_that_of_a_stretched_body():
    def solved(stretch):
        turn = np.exp(2j * np.pi * np.arange(64) / 64)
        outline = np.c_[(1 + stretch) * turn.real, (1 - stretch) * turn.imag]
        body = eit.tank(outline, eit.Electrodes(centers=outline[3::8], shape="point"), cells=10)
        model = eit.ElectrodeModel(body, contact_impedance=0.1)
        return model.linearise(np.ones_like(model.space.weights))

    at = solved(0)
    strain = np.diag([0.02, -0.02])
    predicted = at.model.protocol.read(
        at.strain_resistances(at.sigma[None] ** 0, strain[None, None])
    )[0]
    assert relative(predicted, (solved(0.01).prediction - solved(-0.01).prediction) / 2) < 0.03


@pytest.mark.parametrize("decades", [1, 6, 12])
def test_rows_are_made_orthonormal_however_they_are_weighted(decades):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(30, 30)))[0]
    weight = np.logspace(0, -decades, 30)
    design = eit.Protocol.named(6, driven=True)[:30].design
    design.possible = turn[:20]
    rows = turn[:20] * weight
    basis = design.possible_times(weight)
    assert basis @ basis.T == pytest.approx(np.eye(20), abs=1e-10)
    assert relative(rows @ basis.T @ basis, rows) < 1e-10
