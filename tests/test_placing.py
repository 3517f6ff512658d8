"""Electrodes by their centres on any body: points, plates, and discs inside a sheet; and objects in
3D.
"""

from dataclasses import replace
from pathlib import Path

import gmsh
import numpy as np
import pytest
import pyvista
from helpers import image, relative, summary, value_at

import eit_dolfinx as eit

SQUARE = [[-1, -1], [1, -1], [1, 1], [-1, 1]]


def case(text, name="case.toml"):
    Path(name).write_text(text)
    return eit.Case(name)


def voltages(body, degree=2):
    model = eit.ElectrodeModel(body, contact_impedance=0.1, degree=degree)
    return eit.simulate(model, 1.0, refinements=0)


def superposed(data, centers, potential):
    """The voltages of point sources whose potential is that function of the distance."""
    distance = np.linalg.norm(np.array(centers)[:, None] - centers, axis=2) + np.eye(len(centers))
    return np.einsum(
        "mi,ij,mj->m", data.protocol.channels, potential(distance), data.protocol.currents
    )


def test_points_on_a_disc_converge_to_the_exact_solution():
    errors = []
    for cells in (4, 8, 16):
        body = eit.tank(1.0, eit.Electrodes(count=8, shape="point"), cells=cells)
        data = voltages(body)
        errors.append(
            relative(data.voltage[0], superposed(data, body.points, lambda r: -np.log(r) / np.pi))
        )
    assert errors[2] < 1e-4 and errors[2] < errors[1] / 4 < errors[0] / 16


def test_points_on_a_half_space_converge_to_the_exact_solution():
    centers = [
        [x, y, 1.0] for x, y in ((0, 0), (0.05, 0), (0.1, 0), (0.1, 0.05), (0.05, 0.05), (0, 0.05))
    ]
    errors = []
    for degree in (1, 2, 3):
        data = voltages(
            eit.prism(SQUARE, 1.0, eit.Electrodes(centers=centers, shape="point"), cells=6), degree
        )
        errors.append(
            relative(data.voltage[0], superposed(data, centers, lambda r: 1 / (2 * np.pi * r)))
        )
    assert errors[2] < 0.01 and errors[2] < errors[1] / 2 < errors[0] / 4, errors


def test_small_discs_inside_a_sheet_are_like_points_there():
    centers = [[0.05 * np.cos(k), 0.04 * np.sin(k)] for k in range(6)]
    for electrodes in (
        eit.Electrodes(centers=centers, width=0.002),
        eit.Electrodes(centers=centers, shape="point"),
    ):
        data = voltages(eit.tank(SQUARE, electrodes, cells=12))
        assert (
            relative(data.voltage[0], superposed(data, centers, lambda r: -np.log(r) / (2 * np.pi)))
            < 0.01
        )


@pytest.mark.parametrize(
    ("body", "centers"),
    [
        (
            'shape = "box"\nsize = [2, 2, 1]\ncenter = [0, 0, 0.5]',
            [[0.3, 0.2, 1], [1, 0, 0.5], [0, -1, 0.4], [0, 0, 0]],
        ),
        (
            'shape = "cylinder"\nradius = 1\nheight = 1',
            [[0.3, 0.2, 1], [1, 0, 0.7], [0, -1, 0.3], [0, 0, 0]],
        ),
        (
            'shape = "chest"\nsize = [2, 1.6]\nheight = 1',
            [[0.3, 0.2, 1], [0.997, 0, 0.7], [0, -0.8, 0.3], [0, 0, 0]],
        ),
        (
            'mesh = "ball.stl"\nscale = 0.001',
            [[0, 0, 1000], [1000, 0, 0], [0, -600, 800], [-600, 0, -800]],
        ),
    ],
    ids=["box", "cylinder", "outline", "surface"],
)
@pytest.mark.parametrize(("shape", "area"), [("rectangle", 0.06), ("round", np.pi * 0.15**2)])
def test_electrodes_get_their_places_and_areas(cli, body, centers, shape, area):
    pyvista.Sphere(radius=1000, theta_resolution=40, phi_resolution=40).save(
        "ball.stl", binary=shape == "round"
    )
    keys = f'[electrodes]\nshape = "{shape}"\nwidth = 0.3\nheight = 0.2\ncenters = {centers}'
    model = case(f"[body]\n{body}\ncells = 6\n{keys}\n[solver]\ndegree = 1").model()
    assert model.areas == pytest.approx(area, rel=0.12 if "stl" in body else 0.015)
    assert np.abs(model.centers - np.divide(centers, 1000 if "stl" in body else 1)).max() < (
        0.04 if "stl" in body else 0.025
    )


@pytest.mark.parametrize(
    ("centers", "message"),
    [
        ([[0, 0, 1], [0.1, 0.1, 1]], "1 and 2 overlap"),
        ([[0, 0, 1], [0.95, 0, 1]], "2 reaches over the edge"),
        ([[0, 0, 1], [0, 0, 0.5]], "off the boundary"),
        ([[0, 0, 1], [30, 0, 0.5]], "off the boundary"),
    ],
)
def test_impossible_places_are_refused(centers, message):
    with pytest.raises(eit.InputError, match=message):
        eit.prism(SQUARE, 1.0, eit.Electrodes(centers=centers, width=0.3), cells=4)


def test_an_open_surface_is_refused(tmp_path):
    pyvista.Sphere().clip("z").save(tmp_path / "bowl.stl")
    with pytest.raises(eit.InputError, match="not closed"):
        eit.read_mesh(tmp_path / "bowl.stl")


@pytest.mark.parametrize("dimension", [2, 3])
def test_an_untagged_mesh_gets_electrodes_and_their_areas_are_told(cli, dimension):
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.model.occ.addDisk(0, 0, 0, 1, 1) if dimension == 2 else gmsh.model.occ.addBox(
        -1, -1, 0, 2, 2, 0.3
    )
    gmsh.model.occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.06 * dimension)
    gmsh.model.mesh.generate(dimension)
    gmsh.write("body.msh")
    gmsh.finalize()
    centers = (
        [[-1, 0], [0, 1], [1, 0], [0, -1]]
        if dimension == 2
        else [[x, y, 0.3] for x in (-0.5, 0.5) for y in (-0.5, 0.5)]
    )
    places = (
        'count = 4\nfirst_angle = 180\ndirection = "clockwise"'
        if dimension == 2
        else f"centers = {centers}"
    )
    model = case(f'[body]\nmesh = "body.msh"\n[electrodes]\nwidth = 0.5\n{places}').model()
    assert model.areas == pytest.approx(0.5 ** (dimension - 1), rel=0.12)
    assert np.abs(model.centers - centers).max() < 0.07
    said = cli("check", "case.toml", "--plot", "body.png")
    assert f"Their areas in cm²: {1e4 * model.areas[0]:.3g}" in said and Path("body.png").exists()


def test_the_sheet_shows_where_it_is_pressed(cli, no_pictures):
    cli("demo", "sheet", "--cells", 12, "--segment", "-o", "out")
    (spot,) = summary("out")["objects"]
    assert "inside the body" in str(summary("out")["warnings"])
    assert spot["kind"] == "conductive" and spot["center"] == pytest.approx(
        [0.024, -0.001], abs=0.002
    )


def test_two_rings_in_a_zigzag_give_heights_from_magnitudes(tmp_path):
    angles = 2 * np.pi * np.arange(16) / 16
    centers = np.c_[0.15 * np.cos(angles), 0.15 * np.sin(angles), 0.09 + 0.08 * (np.arange(16) % 2)]
    zigzag = eit.Electrodes(centers=centers.tolist(), width=0.03)
    fine, model = (
        eit.ElectrodeModel(
            eit.cylinder(0.15, 0.26, zigzag, cells=cells), contact_impedance=z, degree=degree
        )
        for cells, z, degree in ((9, 1e-3, 2), (8, None, 1))
    )
    places = [(0.07, 0, 0.17), (-0.03, 0.06, 0.08)]
    balls = eit.phantoms.Phantom(1.5, [eit.phantoms.Ball(place, 0.025, 1e-3) for place in places])
    data, water = (
        eit.simulate(fine, one, noise=2e-4, seed=k, refinements=0)
        for k, one in enumerate((balls, 1.5))
    )
    data, water = (
        replace(one, voltage=40 * np.abs(one.voltage), magnitudes=True) for one in (data, water)
    )
    result = eit.reconstruct(model, data, reference=water, segment=True, uncertainty=True)
    found = sorted(result.objects, key=lambda one: -one["center"][2])
    assert np.abs([one["center"] for one in found] - np.array(places)).max() < 0.015
    assert [one["volume"] for one in found] == pytest.approx([6.5e-5] * 2, rel=0.6)
    assert all(0 < one["volume_std"] < 1e-4 and one["kind"] == "resistive" for one in found)
    assert "ambiguous_protocol" not in str(result.warnings)
    result.save(tmp_path)
    assert (
        value_at(image(tmp_path), places[0], "labels") == 1
        and "Volume" in (tmp_path / "report.html").read_text()
    )


@pytest.mark.parametrize(("stretch", "placing"), [(0.015, "angles"), (0.03, "count")])
def test_a_disc_that_is_really_an_ellipse_has_no_object(tank, stretch, placing):
    turn = np.exp(2j * np.pi * np.arange(200) / 200)
    outline = turn + stretch * np.exp(0.6j) * turn.conj()
    places = {"angles": 90 + 22.5 * np.arange(16)} if placing == "angles" else {"count": 16}
    body = eit.tank(
        np.c_[outline.real, outline.imag], eit.Electrodes(width=0.18, **places), cells=30
    )
    data = eit.simulate(
        eit.ElectrodeModel(body, contact_impedance=0.02), 1.0, noise=1e-3, refinements=0
    )
    result = eit.reconstruct(eit.ElectrodeModel(tank.body), data, segment=True)
    assert result.objects == [] and result.converged
    assert np.nanmax(np.abs(np.log(result.pixels()["conductivity"]))) < 0.1


def test_one_ring_finds_a_ball_in_the_pail_and_says_what_it_cannot_tell(recordings):
    form = eit.DataFormat(electrodes=16, drive="adjacent", magnitudes=True)
    file = recordings / "pail/avgdata_ph1t1.mat"
    body = eit.cylinder(0.15, 0.26, eit.Electrodes(count=16, width=0.01, first_angle=0), cells=7)
    data, water = (eit.read_data(f"{file}:{name}", form) for name in ("vvAvg2", "vvRef"))
    result = eit.reconstruct(
        eit.ElectrodeModel(body, degree=1), data, reference=water, segment=True
    )
    (ball,) = result.objects
    assert np.linalg.norm(np.subtract(ball["center"][:2], (0, 0.07))) < 0.015
    assert "cannot tell above from below" in str(result.warnings)
