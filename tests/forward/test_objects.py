"""Objects on a mesh that does not follow them, at any contrast."""

import heads
import numpy as np
import pytest
from helpers import relative

import eit_dolfinx as eit
from eit_dolfinx.materials.cut_cells import Coverage, exponent, power_mean
from eit_dolfinx.materials.subcells import Subcells
from eit_dolfinx.phantoms import Ball, Blob, Box, Phantom, Polygon

ELECTRODES = eit.Electrodes(count=16, width=0.025)
WATER = 0.02


def in_tank(**mesh):
    body = eit.tank(0.14, ELECTRODES, height=0.07, **mesh)
    return eit.ElectrodeModel(body, contact_impedance=1e-3)


@pytest.mark.parametrize(("center", "radius"), [((0.05, 0.0), 0.03), ((-0.06, 0.07), 0.02)])
def test_a_rod_is_within_a_per_cent_of_its_signal(center, radius):
    contrasts = [1, 1e-9, 0.2, 10, 1e9]
    rods = [Phantom(WATER, [Ball(center, radius, WATER * contrast)]) for contrast in contrasts]
    following = in_tank(cells=40, follow=rods[0].inclusions)
    water, *exact = eit.simulate(following, rods, refinements=0).voltage
    for found, expected in zip(eit.simulate(in_tank(), rods[1:]).voltage, exact, strict=True):
        assert relative(found - water, expected - water) < 0.01


def dipole(model, field):
    """The Dirichlet-to-Neumann map's mean eigenvalue for the model's voltages."""
    data = eit.solve(model, field).data
    return np.sum(data.flux * data.voltage @ model.weights) / np.sum(
        data.voltage**2 @ model.weights
    )


def concentric(radius, contrast, dimension):
    """That of the unit disc or ball with a core, for a linear voltage."""
    reflection = (contrast - 1) / (contrast + dimension - 1) * radius**dimension
    return (1 + (dimension - 1) * reflection) / (1 - reflection)


@pytest.fixture(scope="module")
def ball(tmp_path_factory):
    from eit_dolfinx.geometry.meshing.gmsh_model import gmsh_model

    file = tmp_path_factory.mktemp("ball") / "ball.msh"
    with gmsh_model() as gmsh:
        gmsh.model.occ.addSphere(0, 0, 0, 1)
        gmsh.model.occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.18)
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(2)
        gmsh.write(str(file))
    options = {"pc_type": "mg"}
    return eit.ContinuumModel(eit.read_mesh(file), [lambda x: x[0] + x[2]], petsc_options=options)


@pytest.mark.parametrize("contrast", [1e-9, 0.2, 5, 1e9])
def test_a_ball_is_within_three_per_cent_of_its_signal(ball, contrast):
    found = dipole(ball, Phantom(1.0, [Ball((0, 0, 0), 0.42, contrast)]))
    assert found - 1 == pytest.approx(concentric(0.42, contrast, 3) - 1, rel=0.03)


@pytest.fixture(scope="module")
def disc():
    return eit.ContinuumModel(eit.disc(cells=30), [lambda x: x[0], lambda x: x[1]])


@pytest.mark.parametrize("contrast", [3j + 0.1, 0.3 - 0.3j, 1j + 1e-3, 100j + 100])
def test_a_complex_rod(disc, contrast):
    found = dipole(disc, Phantom(1.0, [Ball((0, 0), 0.4, contrast)]))
    assert found - 1 == pytest.approx(concentric(0.4, contrast, 2) - 1, rel=0.04)


@pytest.mark.parametrize("contrast", [1e-9, 1 / 80, 80])
@pytest.mark.parametrize("thickness", [0.02, 0.06])
def test_a_shell_thinner_than_the_cells_has_no_holes_and_is_named(
    disc, thickness, contrast, caplog
):
    shell = Phantom(1.0, [Ball((0, 0), 0.6, contrast), Ball((0, 0), 0.6 - thickness, 1.0)])
    exact = heads.admittances(1.0, [0.6 - thickness, 0.6, 1], [1, contrast, 1])
    assert dipole(disc, shell) - 1 == pytest.approx(exact - 1, rel=0.25)
    assert "The ball at (0, 0) m is less than about two cells thick" in caplog.text


def test_an_object_within_a_cell_has_about_maxwell_s_effect_and_is_named(disc, caplog):
    found = dipole(disc, Phantom(1.0, [Ball((0, 0), 0.015, 1e-9)])) - dipole(disc, 1.0)
    assert found == pytest.approx(concentric(0.015, 0, 2) - 1, rel=0.25)
    assert "smaller than a cell" in caplog.text


@pytest.mark.parametrize("value", [6e7, 1e30, 1e-20])
def test_any_greater_contrast_is_a_perfect_conductor_or_insulator(disc, value):
    rod = Phantom(WATER, [Ball((0, 0), 0.4, value)])
    exact = WATER * concentric(0.4, value / WATER, 2)
    assert dipole(disc, rod) - WATER == pytest.approx(exact - WATER, rel=0.01)
    # A callable has no rim, and is sampled at points.
    assert dipole(disc, lambda x: rod(x)) - WATER == pytest.approx(exact - WATER, rel=0.15)


def test_a_core_that_fills_most_of_the_body_is_still_the_object(disc):
    found = dipole(disc, Phantom(1.0, [Ball((0, 0), 0.8, 1e-20)]))
    assert found == pytest.approx(concentric(0.8, 0, 2), rel=0.01)


def test_measurements_that_depend_on_an_extreme_value_are_refused():
    wall = Phantom(WATER, [Box((0, 0), (0.04, 1), 1e-15)])
    with pytest.raises(eit.InputError, match="cuts the body in two"):
        eit.solve(in_tank(cells=16), wall)


def test_a_membrane_of_whole_cells_has_its_own_resistance():
    """It is 0.5 m thick and 2 m long, so the voltage across it is nearly all that there is."""
    points = np.array([[-1, 0.3], [1, 0.3], [-1, -0.6], [1, -0.6]])
    protocol = eit.Protocol([[1, -1, 0, 0]], [[0, 0, 1, -1]])
    model = eit.ElectrodeModel(
        eit.Body(eit.square(8), points=points), protocol, contact_impedance=0.1
    )
    membrane = Phantom(1.0, [Box((0, 0), (0.5, 3), 1e-9)])
    assert eit.solve(model, membrane).data.voltage[0, 0] == pytest.approx(0.25e9, rel=1e-4)


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_the_parts_of_cells_add_up_to_the_visible_areas(cell_type):
    solids = [
        Polygon([(-0.8, -0.8), (0.1, -0.7), (-0.5, 0.3)], 2),
        Box((0.4, 0.3), (0.5, 0.9), 2),
        Ball((0.4, 0.3), 0.2, 2),
    ]
    coverage = Coverage.of(Subcells(eit.square(9, cell_type=cell_type), 16), solids)
    cell = 4 / len(coverage.whole)
    areas = [0.48, 0.45 - 0.04 * np.pi, 0.04 * np.pi]
    assert cell * coverage.extents()[0, 1:] == pytest.approx(areas, rel=0.02)
    assert cell * coverage.covered == pytest.approx([0.48, 0.45, 0.04 * np.pi], rel=0.02)


def test_the_power_mean_and_its_exponent():
    means = power_mean(np.array(1.0), np.array(4.0), np.array(0.25), np.array([1.0, 0.0, -1.0]))
    assert means == pytest.approx([1.75, 4**0.25, 1 / (0.75 + 0.25 / 4)])
    faint = power_mean(np.array(1j + 1), np.array(1 - 1j), np.array(0.5), np.array(0.0))
    assert faint == pytest.approx(2**0.5)
    values = np.array([1e-12, 1, 1e12])
    assert exponent(1.0, values, 0.0, False, 2) == pytest.approx([1 / 2, 0, -1 / 2])
    assert exponent(1.0, values, 0.0, False, 3) == pytest.approx([2 / 3, 1 / 3, -1 / 3])
    assert exponent(1.0, values, 0.0, True, 2) == pytest.approx([-1, 0, 1])


def test_a_known_rod_is_the_same_body_to_reconstruct_as_to_simulate(measure, tank):
    rod = Phantom(1.0, [Ball((0.3, 0.2), 0.3, 1e-3)])
    result = eit.reconstruct(tank, measure(rod, noise=3e-3), background=rod)
    assert result.stop_reason == "no_signal"


@pytest.mark.parametrize(
    ("inclusion", "words"),
    [
        (Ball((50, 0), 30, 2), "The ball at (50, 0) m covers nothing of the body"),
        (Ball((0.5, 0, 0.5), 0.3, 2), "give its center two coordinates"),
        (Box((1, 1), (0.3, 0.3), 2), "The box at (1, 1) m covers nothing"),
        (Polygon([(2, 0), (3, 0), (4, 3)], 2), "The polygon at (3, 1) m covers nothing"),
        (Blob((5, 0), 0.2, 2), "The blob at (5, 0) m covers nothing"),
    ],
)
def test_an_inclusion_outside_the_body_is_warned_of(disc, caplog, inclusion, words):
    hidden = [Ball((0, 0), 0.2, 3), Ball((0, 0), 0.4, 2), Blob((1, 0), 0.2, 2)]
    eit.simulate(disc, Phantom(Phantom(1.0, hidden), [inclusion]), refinements=0)
    (message,) = caplog.messages
    assert words in message


def test_the_commands_name_an_inclusion_in_millimetres(cli, tmp_path):
    (tmp_path / "mm.toml").write_text(
        '[body]\nshape = "disc"\nradius = 0.14\ncells = 6\n[conductivity]\nbackground = 0.02\n'
        '[[conductivity.inclusions]]\nshape = "disc"\ncenter = [50, 0]\nradius = 30\nvalue = 1\n'
    )
    assert "FAULT: The ball at (50, 0) m covers nothing" in cli("check", "mm.toml", status=2)
    assert "warning: The ball at (50, 0) m covers" in cli("simulate", "mm.toml", "-o", "data.csv")
