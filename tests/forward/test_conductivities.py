"""Conductivities as people have them: arrays, regions, images, tensors and Functions."""

import json
from dataclasses import replace

import heads
import numpy as np
import pytest
import scipy.io
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh
from helpers import relative

import eit_dolfinx as eit
from eit_dolfinx.geometry.points.sampling import function_values
from eit_dolfinx.phantoms import Ball, Blob, Box, Phantom

POINTS = eit.Electrodes(count=16, shape="point")
SKIP = eit.Protocol.named(16, "skip-4", "skip-4")


def on_head(body):
    return eit.ElectrodeModel(body, SKIP, contact_impedance=1e-3)


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    file = heads.write_head(tmp_path_factory.mktemp("head") / "head.msh", 0.006)
    return on_head(eit.read_mesh(file, electrodes=POINTS))


def test_a_gmsh_file_s_groups_are_regions_by_name_and_tag(head):
    body = head.body
    assert list(body.regions) == ["brain", "skull", "scalp"]
    assert body.regions[2] is body.regions["skull"]
    areas = [body.cell_volumes[cells].sum() for cells in body.regions.values()]
    assert np.cumsum(areas) == pytest.approx(np.pi * np.square([*heads.RADII.values()]), rel=1e-6)
    assert body.cell_volumes @ body.cell_centers == pytest.approx([0, 0], abs=1e-11)


@pytest.mark.parametrize("refinements", [0, 1])
def test_every_form_of_a_head_gives_its_series_solution(head, refinements):
    array = np.full(len(head.body.cell_volumes), 0.33)
    array[head.body.regions["skull"]] = 0.0042
    forms = [
        heads.VALUES,
        {1: 0.33, "SKULL": 0.0042, "3": 0.33},
        {"skull": 0.0042 * np.eye(2), None: 0.33},
        array,
        Phantom(0.33, heads.RIMS),
        Phantom(array, [Ball((0, 0), 0.03, 0.33)]),
    ]
    for voltage in eit.simulate(head, forms, refinements=refinements).voltage:
        assert relative(voltage, heads.point_voltages(head)) < 2e-3 / 4**refinements


def test_a_tank_follows_nested_discs_and_numbers_them():
    body = eit.tank(0.092, POINTS, follow=heads.RIMS)
    assert not body.notes
    areas = [body.cell_volumes[body.regions[tag]].sum() for tag in (2, 1, 0)]
    assert np.cumsum(areas) == pytest.approx(np.pi * np.square([*heads.RADII.values()]), rel=1e-6)
    model = on_head(body)
    voltage = eit.solve(model, Phantom(0.33, heads.RIMS)).data.voltage[0]
    assert relative(voltage, heads.point_voltages(model)) < 1e-4


@pytest.mark.parametrize(
    ("second", "reason"),
    [
        (Ball((0, 0), 0.48, 2), "too near another disc; that needs cells = 50"),
        (Ball((0.5, 0), 0.3, 2), "not clear of another disc"),
        (Ball((0.8, 0), 0.25, 2), "not clear of the wall"),
        (Ball((0.75, 0), 0.05, 2), "radius is less than a cell"),
        (Box((0.7, 0), (0.2, 0.2), 2), "it is no disc"),
    ],
)
def test_a_tank_says_which_inclusions_it_does_not_follow(second, reason, caplog):
    body = eit.tank(1.0, cells=10, follow=[Ball((0, 0), 0.5, 2), second])
    (note,) = body.notes
    assert "inclusion 2" in note.problem and reason in note.problem and reason in caplog.text
    assert list(body.regions) == [0, 1]


NODES = np.array([[x, y] for y in (0, 1) for x in (0, 1, 2)], dtype=float)
TRIANGLES = np.array([[0, 1, 3], [2, 5, 4], [1, 4, 3], [1, 2, 4]])
TAGS = [5, 2, 5, 2]


def write_gmsh(folder):
    nodes = [f"{k} {x} {y} 0" for k, (x, y) in enumerate(NODES, 1)]
    cells = [
        f"{k} 2 2 {tag} {tag} {a} {b} {c}"
        for k, (tag, (a, b, c)) in enumerate(zip(TAGS, TRIANGLES + 1, strict=True), 1)
    ]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", "6", *nodes, "$EndNodes"]
    (folder / "m.msh").write_text("\n".join([*lines, "$Elements", "4", *cells, "$EndElements"]))
    return folder / "m.msh", [2, 5]


def write_xdmf(folder):
    """As DOLFINx does, with the tagged cells listed again in another order."""

    def item(values):
        shape = " ".join(map(str, np.shape(values)))
        return f'<DataItem Dimensions="{shape}">{" ".join(map(str, np.ravel(values)))}</DataItem>'

    def cells(triangles):
        return f'<Topology TopologyType="Triangle">{item(triangles)}</Topology>'

    tags = f'<Attribute Center="Cell">{item(TAGS[::-1])}</Attribute>'
    (folder / "m.xdmf").write_text(
        f"<Xdmf><Domain><Grid>{cells(TRIANGLES)}<Geometry>{item(NODES)}</Geometry></Grid>"
        f"<Grid>{cells(TRIANGLES[::-1, ::-1])}{tags}</Grid></Domain></Xdmf>"
    )
    return folder / "m.xdmf", [2, 5]


def write_eidors(folder):
    materials = np.empty(2, dtype=object)
    materials[:] = [np.array([[2], [4]]), np.array([[1], [3]])]
    names = np.array(["right", "left"], dtype=object)
    model = {"nodes": NODES, "elems": TRIANGLES + 1, "mat_idx": materials, "mat_name": names}
    scipy.io.savemat(folder / "m.mat", {"fmdl": model})
    return folder / "m.mat", ["right", "left"]


@pytest.mark.parametrize("write", [write_gmsh, write_xdmf, write_eidors])
def test_cells_and_regions_are_in_the_order_of_the_file(tmp_path, write):
    file, keys = write(tmp_path)
    body = eit.read_mesh(file)
    assert body.cell_centers == pytest.approx(NODES[TRIANGLES].mean(axis=1))
    assert {key: cells.tolist() for key, cells in body.regions.items()} == dict(
        zip(keys, [[1, 3], [0, 2]], strict=True)
    )
    # Two materials in series, with the voltage that they have under a uniform current of 3 A/m².
    model = eit.ContinuumModel(body, [lambda x: np.interp(x[0], [0, 1, 2], [0, 3, 4])])
    data = eit.simulate(model, np.array([1.0, 3.0, 1.0, 3.0]))
    ends = np.abs(data.points[:, 0] - 1) > 1 - 1e-9
    assert data.flux[0, ends] == pytest.approx(3 * (data.points[ends, 0] - 1))


def test_dolfinx_s_cell_tags_are_regions():
    mesh = eit.square(4)
    right = dmesh.locate_entities(mesh, 2, lambda x: x[0] > 0.49)
    body = eit.Body(mesh, regions=dmesh.meshtags(mesh, 2, right, 9))
    assert body.cell_centers[body.regions[9], 0] == pytest.approx([0.75] * 4)
    assert len(body.regions[0]) == 12


def test_a_submesh_has_numbered_cells_too():
    mesh = eit.square(4)
    half = dmesh.create_submesh(mesh, 2, dmesh.locate_entities(mesh, 2, lambda x: x[0] > -0.01))[0]
    model = eit.ContinuumModel(half, [lambda x: x[1]])
    layers = 1 + model.body.cell_centers[:, 0]
    data = eit.simulate(model, layers)
    top = data.points[:, 1] > 1 - 1e-9
    assert data.flux[0, top] == pytest.approx(np.where(data.points[top, 0] < 0.5, 1.25, 1.75))


def test_an_inner_region_wins_and_overlapping_ones_are_refused():
    body = eit.Body(eit.square(2))
    body = replace(body, regions={"all": [0, 1, 2, 3], "one": [1], "a": [0, 2], "b": [2, 3]})
    model = eit.ContinuumModel(body, eit.plane_waves(1))
    nested = eit.solve(model, {"one": 5.0, "all": 2.0}).data.flux
    assert nested == pytest.approx(eit.solve(model, np.array([2.0, 5, 2, 2])).data.flux)
    with pytest.raises(eit.InputError, match="'a' and 'b' share cells"):
        eit.solve(model, {"a": 1.0, "b": 2.0, None: 3.0})


def test_an_image_has_its_top_row_first_and_may_be_nan_outside():
    model = eit.ContinuumModel(eit.rectangle([[0, 0], [2, 1]], [4, 4]), eit.plane_waves(2))
    image = np.ones((8, 8))
    image[:2, 4:] = 3
    corner = Phantom(1.0, [Box((2, 1), (2, 0.5), 3.0)])
    assert eit.solve(model, image).data.flux == pytest.approx(eit.solve(model, corner).data.flux)
    model = eit.ContinuumModel(eit.disc(cells=6), eit.plane_waves(2))
    x = np.linspace(-1, 1, 17)[1::2]
    masked = np.where(np.hypot(x, x[:, None]) < 1, 2.0, np.nan)
    assert eit.solve(model, masked).data.flux == pytest.approx(eit.solve(model, 2.0).data.flux)


TENSORS = {2: np.array([[3, 1], [1, 0.8]]), 3: np.array([[3, 1, 0.5], [1, 1, 0], [0.5, 0, 2]])}


def stretched_error(mesh, degree):
    """With y = σ^(−1/2) x, u is harmonic in y."""
    dimension = mesh.topology.dim
    tensor = TENSORS[dimension]
    principal, axes = np.linalg.eigh(tensor)
    y = ufl.as_matrix((axes / np.sqrt(principal) @ axes.T).tolist()) * ufl.SpatialCoordinate(mesh)
    exact = ufl.exp(y[0]) * ufl.cos(y[dimension - 1])
    u, q = eit.solve_dirichlet(mesh, eit.Anisotropic(tensor), exact, degree=degree)
    gaps = u - exact, q - ufl.as_matrix(tensor.tolist()) * ufl.grad(exact)
    dx = ufl.dx(metadata={"quadrature_degree": 6})
    return np.sqrt([fem.assemble_scalar(fem.form(ufl.inner(gap, gap) * dx)) for gap in gaps])


@pytest.mark.parametrize(("dimension", "degree"), [(2, 1), (2, 2), (3, 1)])
def test_a_constant_tensor_is_the_stretched_isotropic_problem(dimension, degree):
    def grid(cells):
        if dimension == 3:
            return eit.box([[-1] * 3, [1] * 3], 3 * cells // 4)
        return eit.square(cells, cell_type="triangle")

    coarse, fine = (stretched_error(grid(cells), degree) for cells in (8, 16))
    assert (np.log2(coarse / fine) > np.array([degree + 1, degree]) - 0.12).all()


@pytest.mark.parametrize("factor", [1, 1 + 0.5j])
def test_a_laminate_with_electrodes_is_a_longer_isotropic_tank(factor):
    """σ = diag(4, 1) on 2 × 1 is σ = 2 on 1 × 1. Electrodes on the ends keep their size."""

    def voltages(length, conductivity):
        centers = [[x, y] for x in (0, length) for y in (0.2, 0.5, 0.8)]
        outline = [[0, 0], [length, 0], [length, 1], [0, 1]]
        body = eit.tank(outline, eit.Electrodes(centers=centers, width=0.15), cells=12)
        model = eit.ElectrodeModel(body, eit.Protocol.named(6, driven=True), contact_impedance=0.05)
        return eit.solve(model, conductivity).data.voltage

    laminate = eit.Anisotropic(factor * np.diag([4, 1]))
    assert relative(voltages(2, laminate), voltages(1, 2 * factor)) < 5e-4


def test_a_varying_tensor_with_multigrid_after_a_scalar():
    """σ = diag(eʸ, eˣ⁺ᶻ, 1 + x²) has any linear u for a solution."""
    model = eit.ContinuumModel(
        eit.box([[0] * 3, [1] * 3], 3), [lambda x: x[0] + x[2]], petsc_options={"pc_type": "mg"}
    )
    eit.solve(model, 1.0)

    def tensor(x):
        return np.eye(3)[..., None] * [np.exp(x[1]), np.exp(x[0] + x[2]), 1 + x[0] ** 2]

    x = model.body.cell_centers
    current = eit.solve(model, eit.Anisotropic(tensor)).current_density(0)
    assert function_values(current.sub(0), x, 0) == pytest.approx(-np.exp(x[:, 1]), rel=2e-3)
    assert eit.solve(model, 2.0).current_density(0).x.array[:3] == pytest.approx(
        [-2, 0, -2], abs=1e-5
    )


def test_a_phantom_s_tensors_and_blobs():
    model = eit.ContinuumModel(eit.square(4), eit.plane_waves(2))
    tensor = np.array([[2, 0.5], [0.5, 1]])
    blob = Blob((0.2, 0), 0.5, 3.0)
    phantom = Phantom(1.0, [Box((0.5, 0), (1, 2), eit.Anisotropic(tensor)), blob])

    def spelt_out(x):
        return np.where(x[0] > 0, tensor[..., None], np.eye(2)[..., None]) + np.multiply.outer(
            np.eye(2), 2 * blob.cover(x)
        )

    expected = eit.solve(model, eit.Anisotropic(spelt_out)).data.flux
    assert eit.solve(model, phantom).data.flux == pytest.approx(expected)


def test_a_function_on_another_curved_mesh_keeps_each_cell_s_value(tmp_path):
    file = heads.write_head(tmp_path / "head.msh", 0.022, dimension=3)
    own, copy = (eit.read_mesh(file) for _ in range(2))
    array = np.full(len(own.cell_volumes), 0.33)
    array[own.regions["skull"]] = 0.0042
    function = fem.Function(fem.functionspace(own.mesh, ("DG", 0)))
    model = eit.ContinuumModel(own, [lambda x: x[0]], degree=1)
    function.x.array[:] = model.sampler(array).sigma[:, 0]
    other = eit.ContinuumModel(copy, [lambda x: x[0]], degree=1)
    for refinements in (0, 1):
        found, expected = eit.simulate(other, [function, array], refinements=refinements)
        assert relative(found.flux, expected.flux) < 1e-9


CASE = """
[body]
mesh = "head.msh"
[electrodes]
count = 16
shape = "point"
contact_impedance = 1e-3
[protocol]
drive = "skip-4"
measure = "skip-4"
[conductivity]
"""


def test_a_case_gives_values_by_region_and_the_command_fits_them(cli, tmp_path):
    heads.write_head(tmp_path / "head.msh", 0.008)
    (tmp_path / "true.toml").write_text(CASE + "background = 0.33\nregions = { Skull = 0.0042 }")
    (tmp_path / "guess.toml").write_text(CASE)
    assert "Regions: 'brain', 'skull', 'scalp'." in cli("check", "true.toml")
    cli("simulate", "true.toml", "-o", "data.csv", "--noise", 1e-3)
    exact = heads.point_voltages(eit.Case("true.toml").model())
    assert relative(eit.read_data("data.csv").voltage[0], exact) < 2e-3
    printed = cli("reconstruct", "guess.toml", "data.csv", "--unknowns", "regions", "-o", "out")
    regions = json.loads((tmp_path / "out/summary.json").read_text())["regions"]
    for name, value in heads.VALUES.items():
        assert abs(regions[name]["conductivity"] - value) < 2 * regions[name]["std"] < value
    assert "region skull: 0.004" in printed
    assert "<td>skull</td>" in (tmp_path / "out/report.html").read_text()


def test_any_value_of_a_case_may_be_a_tensor(cli, tmp_path):
    heads.write_head(tmp_path / "head.msh", 0.012)
    (tmp_path / "head.toml").write_text(
        CASE
        + """background = [[0.4, 0.1], [0.1, 0.3]]
        frequency = [1e3, 1e4]
        regions = { 2 = [0.01, [["0.02+0.01i", 0], [0, 0.01]]] }
        [[conductivity.inclusions]]
        shape = "disc"
        center = [0, 0.02]
        radius = 0.03
        value = [[1, 0], [0, 2]]
        """
    )
    assert "by region" in cli("check", "head.toml")
    cli("simulate", "head.toml", "-o", "data.npz")
    disc = Ball((0, 0.02), 0.03, eit.Anisotropic(np.diag([1, 2])))
    expected = eit.simulate(
        eit.Case("head.toml").model(),
        [
            Phantom({"skull": skull, None: [[0.4, 0.1], [0.1, 0.3]]}, [disc])
            for skull in (0.01, np.diag([0.02 + 0.01j, 0.01]))
        ],
        refinements=2,
    )
    with np.load("data.npz") as stored:
        assert stored["voltage"] == pytest.approx(expected.voltage)
