"""Mesh files. Each holds a bar whose resistance is known exactly."""

import numpy as np
import pytest
import scipy.io

import eit_dolfinx as eit
from eit_dolfinx.geometry.meshing.gmsh_model import gmsh_model


def write_bar(file, *, version=4.1, binary=False, solid=False, quads=False, order=1, flipped=False):
    """400 × 100 (× 100) mm, with its ends in the groups 70 and 9, a side in group 3, and a node
    that no cell uses.
    """
    with gmsh_model() as gmsh:
        occ = gmsh.model.occ
        dimension = 3 if solid else 2
        occ.addBox(0, 0, 0, 400, 100, 100) if solid else occ.addRectangle(0, 0, 0, 400, 100)
        stray = occ.addPoint(900, 900, 0)
        occ.synchronize()
        for tag, name, box in (
            (70, "Electrode 1", (1, 101)),
            (9, "Electrode 2", (401, 101)),
            (3, "wall", (401, 1)),
        ):
            found = gmsh.model.getEntitiesInBoundingBox(
                399 if tag == 9 else -1, -1, -1, *box, 101, dimension - 1
            )
            gmsh.model.addPhysicalGroup(dimension - 1, [entity for _, entity in found], tag, name)
        gmsh.model.addPhysicalGroup(dimension, [1], 5)
        gmsh.model.addPhysicalGroup(0, [stray], 6)
        for name, value in {
            "MeshSizeMax": 60,
            "RecombineAll": quads,
            "SubdivisionAlgorithm": quads,
            "MshFileVersion": version,
            "Binary": binary,
        }.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(dimension)
        gmsh.model.mesh.setOrder(order)
        if flipped:
            gmsh.model.mesh.reverse()
        gmsh.write(str(file))


def assert_bar(body):
    model = eit.ElectrodeModel(body, contact_impedance=0.01, degree=1)
    assert model.centers[:, 0] == pytest.approx([0, 0.4])
    assert eit.simulate(model, 2.0).voltage[0, 0] == pytest.approx(
        1e-3 * (0.2 + 0.02) / 0.01, rel=1e-8
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"binary": True},
        {"version": 2.2, "flipped": True},
        {"version": 2.2, "binary": True, "order": 2},
        {"quads": True},
        {"solid": True, "flipped": True},
    ],
    ids=str,
)
def test_gmsh_files(tmp_path, options):
    write_bar(tmp_path / "bar.msh", **options)
    assert_bar(eit.read_mesh(tmp_path / "bar.msh", electrodes=True, scale=0.001, height=0.1))


def test_a_case_names_a_mesh_beside_it_and_its_tags(tmp_path):
    write_bar(tmp_path / "bar.msh")
    (tmp_path / "bar.msh").write_bytes(
        (tmp_path / "bar.msh").read_text().replace("\n", "\r\n").encode("utf-8-sig")
    )
    (tmp_path / "bar.toml").write_text(
        '[body]\nmesh = "bar.msh"\nscale = 0.001\nheight = 0.1\n[electrodes]\ntags = [70, '
        '"Electrode 2"]'
    )
    assert_bar(eit.Case(tmp_path / "bar.toml").body)
    with pytest.raises(eit.InputError, match=r"no boundary group 8. It has: 3 \(wall\)"):
        eit.read_mesh(tmp_path / "bar.msh", electrodes=[70, 8])


@pytest.mark.parametrize(
    "options", [{}, {"order": 2}, {"quads": True, "order": 2}, {"solid": True, "order": 2}], ids=str
)
def test_xdmf_with_facet_tags(tmp_path, options):
    from dolfinx.io import XDMFFile

    write_bar(tmp_path / "bar.msh", **options)
    body = eit.read_mesh(tmp_path / "bar.msh", electrodes=True)
    with XDMFFile(body.mesh.comm, tmp_path / "bar.xdmf", "w") as file:
        file.write_mesh(body.mesh)
        file.write_meshtags(body.electrodes, body.mesh.geometry)
    assert_bar(eit.read_mesh(tmp_path / "bar.xdmf", electrodes=True, scale=0.001, height=0.1))
    (tmp_path / "bar.h5").unlink()
    with pytest.raises(eit.InputError, match="bar.h5"):
        eit.read_mesh(tmp_path / "bar.xdmf")


def test_an_eidors_model(tmp_path):
    electrodes = np.array(
        [([1, 4], 0.1), ([2, 3], 0.1)], dtype=[("nodes", object), ("z_contact", object)]
    )
    model = {
        "nodes": [[0, 0], [4, 0], [4, 1], [0, 1], [9, 9]],
        "elems": np.uint8([[1, 2, 3], [1, 4, 3]]),
        "electrode": electrodes,
    }
    scipy.io.savemat(tmp_path / "bar.mat", {"fmdl": model})
    assert_bar(eit.read_mesh(tmp_path / "bar.mat", electrodes=True, scale=0.1, height=0.1))


def test_an_eidors_contact_impedance_is_in_the_units_of_its_mesh(tmp_path):
    test_an_eidors_model(tmp_path)
    (tmp_path / "bar.toml").write_text(
        '[body]\nmesh = "bar.mat"\nscale = 0.1\nheight = 0.2\n[protocol]\ndriven = true'
    )
    # In EIDORS' 2D model a contact has z_contact over its length: 0.1 Ω. The bar has 0.4/(2 × 0.1 ×
    # 0.2) Ω.
    data = eit.simulate(eit.Case(tmp_path / "bar.toml").model(), 2.0)
    assert data.voltage[0, 0] == pytest.approx(1e-3 * (10 + 2 * 0.1), rel=1e-8)


def test_a_gmsh_script_is_never_run(tmp_path):
    script = f'Printf("ran") > "{tmp_path}/ran.txt";\n'
    (tmp_path / "script.msh").write_text(script)
    with pytest.raises(eit.InputError, match="not a gmsh mesh"):
        eit.read_mesh(tmp_path / "script.msh")
    write_bar(tmp_path / "bar.msh")
    (tmp_path / "bar.msh.opt").write_text(script)
    eit.read_mesh(tmp_path / "bar.msh")
    assert not (tmp_path / "ran.txt").exists()


def test_a_cut_file_is_refused(tmp_path):
    write_bar(tmp_path / "bar.msh")
    (tmp_path / "bar.msh").write_bytes((tmp_path / "bar.msh").read_bytes()[:-200])
    with pytest.raises(eit.InputError, match="bar.msh"):
        eit.read_mesh(tmp_path / "bar.msh")


def eidors_square(file, electrodes, **more):
    """A unit square in 32 triangles; nodes count along x first, from 1."""
    nodes = np.array([(x, y) for y in range(5) for x in range(5)]) / 4
    cells = [cell for k in range(1, 20) if k % 5 for cell in ([k, k + 1, k + 6], [k, k + 6, k + 5])]
    fields = np.array(
        electrodes, dtype=[("nodes", object), ("faces", object), ("z_contact", object)]
    )
    scipy.io.savemat(
        file, {"imdl": {"fwd_model": {"nodes": nodes, "elems": cells, "electrode": fields} | more}}
    )


def test_eidors_electrodes_of_faces_and_of_single_nodes(tmp_path):
    eidors_square(
        tmp_path / "a.mat",
        [([], [[1, 2], [2, 3]], 0.1), (5, [], 0.1), (13, [], 0.1), ([21, 22], [], 0.1)],
    )
    model = eit.ElectrodeModel(eit.read_mesh(tmp_path / "a.mat", electrodes=True))
    assert model.areas == pytest.approx([0.5, 0, 0, 0.25])
    assert model.centers == pytest.approx(np.array([[0.25, 0], [1, 0], [0.5, 0.5], [0.125, 1]]))


def test_an_eidors_model_brings_its_stimulation_and_selection(tmp_path, caplog):
    patterns = [
        ("mA", [[-2], [2], [0], [0]], [[0, 0, 1, -1]]),
        ("mA", [[0], [-2], [2], [0]], [[-1, 0, 0, 1]]),
    ]
    stimulation = np.array(
        patterns,
        dtype=[("stimulation", object), ("stim_pattern", object), ("meas_pattern", object)],
    )
    eidors_square(
        tmp_path / "a.mat",
        [(node, [], 0.1) for node in (1, 5, 25, 21)],
        stimulation=stimulation,
        meas_select=[0, 0, 1, 0, 0, 0, 0, 1],
    )
    (tmp_path / "a.toml").write_text('[body]\nmesh = "a.mat:imdl"')
    np.savetxt(tmp_path / "v.txt", np.arange(8.0) ** 2)
    case = eit.Case(tmp_path / "a.toml")
    data = case.read(tmp_path / "v.txt")
    assert data.voltage.tolist() == [[4, 49]] and data.protocol.currents[0].tolist() == [
        -0.002,
        0.002,
        0,
        0,
    ]
    # Van der Pauw's formula for a square with contacts at its corners.
    assert eit.simulate(case.model(), 1.0, refinements=2).voltage[0] == pytest.approx(
        0.002 * np.log(2) / np.pi, rel=1e-3
    )

    (tmp_path / "a.toml").write_text('[body]\nmesh = "a.mat:imdl"\n[protocol]\nsign = -1')
    signed = eit.Case(tmp_path / "a.toml").read(tmp_path / "v.txt")
    assert signed.voltage.tolist() == [[-4, -49]] and "stimulation" not in caplog.text
    assert np.array_equal(signed.protocol.currents, data.protocol.currents)
    (tmp_path / "a.toml").write_text('[body]\nmesh = "a.mat:imdl"\n[protocol]\ncurrent = 0.005')
    assert eit.Case(tmp_path / "a.toml").model().protocol.currents.max() == 0.005
    assert "stimulation of its mesh file is not used" in caplog.text


def test_meshio_s_mixed_xdmf_without_its_wall(tmp_path, caplog):
    def item(*numbers, rows=None):
        return (
            f'<DataItem Dimensions="{rows or len(numbers)}" '
            f'Format="XML">{" ".join(map(str, numbers))}</DataItem>'
        )

    (tmp_path / "bar.xdmf").write_text(
        "<Xdmf><Domain><Grid>"
        f"<Geometry>{item(0, 0, 0, 4, 0, 0, 4, 1, 0, 0, 1, 0, rows=4)}</Geometry>"
        "<Topology "
        'TopologyType="Mixed">'
        f"{item(2, 2, 0, 3, 2, 2, 0, 1, 2, 2, 1, 2, 4, 0, 1, 2, 4, 0, 2, 3)}</Topology>"
        f'<Attribute Name="gmsh:geometrical">{item(1, 1, 1, 1, 1)}</Attribute>'
        f'<Attribute Name="gmsh:physical">{item(1, 2, 7, 5, 5)}</Attribute></Grid></Domain></Xdmf>'
    )
    assert_bar(eit.read_mesh(tmp_path / "bar.xdmf", electrodes=True, scale=0.1, height=0.1))
    assert "taken as the wall" in caplog.text


def test_a_gap_in_the_electrodes_names_is_refused(tmp_path):
    write_bar(tmp_path / "bar.msh")
    (tmp_path / "bar.msh").write_text(
        (tmp_path / "bar.msh").read_text().replace("Electrode 2", "Electrode 3")
    )
    with pytest.raises(eit.InputError, match="electrode 2 is missing.*'wall'"):
        eit.read_mesh(tmp_path / "bar.msh", electrodes=True)


@pytest.mark.parametrize("name", ["bar\u2013v2.msh", "a=True \uff11.msh", "new\\bar.msh"])
def test_a_mesh_s_name_is_taken_literally(tmp_path, name):
    (tmp_path / "new").mkdir()
    write_bar(tmp_path / "bar.msh")
    (tmp_path / "bar.msh").rename(tmp_path / name.replace("\\", "/"))
    (tmp_path / "a.toml").write_text(
        f'[body]\nmesh = "{name}"  # mine\nscale = 0.001\nheight = 0.1\n[electrodes]'
    )
    assert_bar(eit.Case(tmp_path / "a.toml").body)
