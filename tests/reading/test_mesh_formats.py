"""The formats that meshio reads. Each file holds a bar of two materials, or a closed surface."""

import itertools
import struct

import meshio
import numpy as np
import pytest

import eit_dolfinx as eit

NODES = np.array(list(itertools.product([0.0, 1.0, 3.0], [0.0, 1.0], [0.0, 1.0])))
CUBE = np.array([np.cumsum([0, *steps]) for steps in itertools.permutations([1, 2, 4])])
CELLS = np.r_[CUBE, CUBE + 4]
TAGS = np.repeat([7, 3], 6)  # the volumes 1 and 2
CORNER = 0.1 * np.r_[np.zeros((1, 3)), np.eye(3)]
FACES = np.array([[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]])


def volumes(body):
    """Of the cells."""
    corners = body.mesh.geometry.x[body.mesh.geometry.dofmaps[0]]
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 6


def write_bar(file, array="region", **options):
    tags = {array: [TAGS]} if array else {}
    meshio.Mesh(NODES, [("tetra", CELLS)], cell_data=tags, **options).write(file)


def conductance(file, regions):
    """Between the bar's ends, for these conductivities."""
    case = file.with_name("bar.toml")
    case.write_text(
        f'[body]\nmesh = "{file.name}"\n[conductivity]\nregions = {regions}\n'
        "[electrodes]\ncenters = [[0, 0.5, 0.5], [3, 0.5, 0.5]]\nwidth = 1\nheight = 1\n"
        "contact_impedance = 0.25\n[protocol]\ndriven = true"
    )
    case = eit.Case(case)
    model = case.model()
    data = eit.simulate(model, case.background, refinements=0)
    return 1 / (1e3 * data.voltage[0, 0] - 0.5)


@pytest.mark.parametrize(
    ("suffix", "array"),
    [
        ("vtu", "region"),
        ("vtk", "MaterialID"),
        ("mesh", "medit:ref"),
        ("meshb", "medit:ref"),
        ("vol", "netgen:index"),
        ("vol.gz", "netgen:index"),
        ("bdf", "nastran:ref"),
        ("med", "cell_tags"),
        ("avs", "avsucd:material"),
        ("node", "tetgen:ref"),
        ("hmf", "region"),
        ("tec", "region"),
    ],
)
def test_tagged_cells_are_regions(tmp_path, suffix, array):
    write_bar(tmp_path / f"bar.{suffix}", array)
    found = conductance(tmp_path / f"bar.{suffix}", "{ 7 = 1.0, 3 = 4.0 }")
    assert found == pytest.approx(1 / (1 / 1 + 2 / 4))


def test_named_sets_are_regions(tmp_path):
    sets = {"skin": [np.arange(6)], "core": [np.arange(6, 12)]}
    write_bar(tmp_path / "bar.inp", None, cell_sets=sets)
    assert conductance(tmp_path / "bar.inp", "{ skin = 4.0, core = 1.0 }") == pytest.approx(
        1 / 2.25
    )


@pytest.mark.parametrize("suffix", ["stl", "obj", "off", "ply"])
def test_a_surface_of_four_triangles_is_filled(tmp_path, suffix):
    meshio.Mesh(CORNER, [("triangle", FACES.astype(np.int32))]).write(tmp_path / f"a.{suffix}")
    body = eit.read_mesh(tmp_path / f"a.{suffix}", cells=4)
    assert volumes(body).sum() == pytest.approx(1e-3 / 6, rel=0.03)


def binary_stl(count=4):
    triangles = (struct.pack("<12fH", 0, 0, 0, *CORNER[face].ravel(), 0) for face in FACES)
    return b"solid".ljust(80) + struct.pack("<I", count) + b"".join(triangles)


def test_a_byte_after_the_last_triangle_is_harmless(tmp_path):
    (tmp_path / "a.stl").write_bytes(binary_stl() + b"\n")
    assert volumes(eit.read_mesh(tmp_path / "a.stl", cells=4)).sum() == pytest.approx(
        1e-3 / 6, 0.03
    )


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "mesh", "vol", "bdf", "med", "inp"])
def test_a_cut_file_is_refused(tmp_path, suffix):
    file = tmp_path / f"bar.{suffix}"
    write_bar(file)
    content = file.read_bytes()
    file.write_bytes(content[: len(content) * 6 // 10])
    with pytest.raises(eit.InputError, match=file.name):
        eit.read_mesh(file)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.stl", binary_stl(4 * 10**9), "no room"),
        ("a.off", b"OFF\n90000000000 4 0\n0 0 0\n", "far beyond"),
        ("a.inp", b"*INCLUDE, INPUT=other.inp\n", "other files"),
        ("a.docx", b"words", "format that meshio reads"),
    ],
    ids=["stl", "off", "inp", "docx"],
)
def test_sizes_and_links_are_not_believed(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(eit.InputError, match=cause):
        eit.read_mesh(tmp_path / name)
