"""The MD-LDG solver against exact solutions."""

from mpi4py import MPI

import numpy as np
import pytest
from helpers import disc_eigenvalue, relative

import eit_dolfinx as eit
from eit_dolfinx.ldg import forms
from eit_dolfinx.ldg.solvers.blocks import conjugate_gradients
from eit_dolfinx.ldg.space import Space

UNIT = [[0, 0], [1, 1]]


def exact(x):
    return np.sin(x[0] + 2 * x[1] + x[2])


def error(mesh, degree, **options):
    """Of u, for σ = exp(x)."""

    def source(x):
        return np.exp(x[0]) * ((3 + mesh.topology.dim) * exact(x) - np.cos(x[0] + 2 * x[1] + x[2]))

    u, _ = eit.solve_dirichlet(
        mesh, lambda x: np.exp(x[0]), exact, source=source, degree=degree, **options
    )
    fine = Space(mesh, degree, exact_to=2 * degree + 4)
    return np.sqrt(fine.integrate((fine.values(u.x.array) - fine.sample(exact, "u")) ** 2))


def warped(cells):
    mesh = eit.rectangle(UNIT, cells)
    x = mesh.geometry.x
    x[:, 1] += (
        0.3
        / cells
        * np.cos(np.pi * cells * x[:, 0])
        * np.cos(np.pi * cells * x[:, 1])
        * (x[:, 1] % 1 > 1e-9)
    )
    return mesh


@pytest.mark.parametrize(
    ("make", "degree"),
    [
        *[(lambda n: eit.rectangle(UNIT, 2 * n, cell_type="triangle"), k) for k in (1, 2, 3, 4)],
        *[(lambda n: eit.box([[0, 0, 0], [1, 1, 1]], n), k) for k in (1, 2)],
        (lambda n: eit.rectangle(UNIT, 2 * n), 2),
        (lambda n: warped(2 * n), 2),
        (lambda n: eit.disc(1.0, 5 * n), 2),
    ],
    ids=["tri1", "tri2", "tri3", "tri4", "tet1", "tet2", "rectangles", "trapezia", "curved"],
)
def test_order_is_degree_plus_one(make, degree):
    order = np.log2(error(make(3), degree) / error(make(6), degree))
    assert degree + 0.75 < order < degree + 1.5


def test_the_papers_space_has_six_unknowns_a_rectangle():
    assert eit.ContinuumModel(eit.square(16), eit.plane_waves()).space.global_size == 1536


def test_multigrid_agrees_with_the_factorisation_and_does_not_slow_on_finer_meshes():
    counts = []
    for cells in (4, 8):
        mesh = eit.box([[0, 0, 0], [1, 1, 1]], cells)
        model = eit.ContinuumModel(mesh, eit.plane_waves(1), petsc_options={"pc_type": "mg"})
        flux = eit.simulate(model, lambda x: 1 + x[0], refinements=0).flux
        counts.append(model.problem.operator.solver.iterations)
        if cells == 4:
            direct = eit.simulate(
                eit.ContinuumModel(mesh, eit.plane_waves(1)), lambda x: 1 + x[0], refinements=0
            )
            assert relative(flux, direct.flux) < 1e-6
    assert 3 < counts[1] <= 1.3 * counts[0]


def test_the_map_is_symmetric_and_conserves_current():
    model = eit.ContinuumModel(eit.square(7), eit.plane_waves())
    flux = eit.simulate(model, eit.phantoms.two_blobs, refinements=0).flux * model.weights
    pairing = flux @ model.at_points(model.data).T
    assert relative(pairing, pairing.T) < 1e-12
    assert np.abs(flux.sum(axis=1)).max() < 1e-11


def test_eigenvalues_of_a_disc_with_a_concentric_inclusion():
    inclusion = eit.phantoms.Ball((0, 0), 0.5, 5.0)
    orders = np.arange(1, 6)
    voltages = [lambda x, n=n: np.cos(n * np.arctan2(x[1], x[0])) for n in orders]
    model = eit.ContinuumModel(eit.tank(1.0, cells=32, follow=[inclusion]), voltages)
    data = eit.simulate(model, eit.phantoms.Phantom(1.0, [inclusion]), refinements=0)
    found = (data.flux * data.voltage) @ model.weights / np.pi
    assert found == pytest.approx(disc_eigenvalue(orders, 0.5, 5.0), rel=1e-4)


def test_fields_may_be_functions_on_any_mesh():
    from dolfinx import fem

    mesh = eit.square(6)
    fields = (lambda x: 2 + x[0] * x[1], lambda x: x[0] ** 2 - x[1])
    expected = eit.simulate(eit.ContinuumModel(mesh, [fields[1]]), fields[0])
    for home in (mesh, eit.square(5, cell_type="triangle")):
        functions = [fem.Function(fem.functionspace(home, ("Lagrange", 2))) for _ in fields]
        for function, field in zip(functions, fields, strict=True):
            function.interpolate(field)
        found = eit.simulate(eit.ContinuumModel(mesh, [functions[1]]), functions[0])
        assert relative(found.flux, expected.flux) < 1e-9


@pytest.mark.parametrize(
    "conductivity", [0.0, -1.0, np.nan, lambda x: x[0], lambda x: np.ones(3), "one"]
)
def test_a_bad_conductivity_is_refused(conductivity):
    with pytest.raises(eit.InputError, match="conductivity must"):
        eit.solve_dirichlet(eit.square(2), conductivity, 1.0)


def test_a_solve_that_does_not_converge_is_an_error():
    with pytest.raises(eit.SolverError, match="did not converge"):
        error(
            eit.square(8), 2, petsc_options={"ksp_type": "cg", "pc_type": "jacobi", "ksp_max_it": 2}
        )


def test_fluxes_that_are_not_adjoint_are_refused(monkeypatch):
    monkeypatch.setattr(forms, "current_flux", lambda q, n: q("+"))
    with pytest.raises(eit.InputError, match="not adjoint"):
        eit.solve_dirichlet(eit.rectangle(UNIT, 4, cell_type="triangle"), 1.0, 1.0, degree=1)


def test_a_job_too_large_for_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr("eit_dolfinx.limits._free_memory", lambda: 10**8)
    with pytest.raises(eit.InputError, match=r"needs about \d.\d GB .* fewer cells"):
        eit.ContinuumModel(eit.square(128), eit.plane_waves())


def test_a_complex_petsc_is_refused(monkeypatch):
    monkeypatch.setattr("petsc4py.PETSc.ScalarType", np.complex128)
    with pytest.raises(eit.InputError, match="complex128"):
        eit.solve_dirichlet(eit.square(2), 1.0, 1.0)


def test_petsc_options_are_lower_cased_and_unused_ones_are_reported(caplog):
    assert error(eit.square(6), 2, petsc_options={"PC_TYPE": "GAMG"}) == pytest.approx(
        error(eit.square(6), 2), rel=1e-3
    )
    assert "did not use" not in caplog.text
    error(eit.square(6), 2, petsc_options={"ksp_rtl": 1e-3})
    assert "did not use the petsc_options ksp_rtl" in caplog.text


def test_a_block_that_does_not_converge_is_an_error():
    options = {"pc_type": "mg", "ksp_max_it": 2}
    model = eit.ContinuumModel(eit.square(6), eit.plane_waves(4), petsc_options=options)
    with pytest.raises(eit.SolverError, match="did not converge.* after 2 iterations"):
        eit.simulate(model, 1.0, refinements=0)


def test_a_block_that_is_not_finite_is_not_blamed_on_too_few_iterations():
    loads = np.array([[1.0, 2.0], [np.nan, 1.0]])
    with pytest.raises(eit.SolverError, match="not finite"):
        conjugate_gradients(MPI.COMM_SELF, np.copy, np.copy, loads, 1e-8, 100)
