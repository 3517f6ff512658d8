"""One boundary value problem, without a model of an experiment."""

from dolfinx import fem
from dolfinx import mesh as dmesh

from eit_dolfinx.errors import check_number
from eit_dolfinx.forward.evaluation import tell
from eit_dolfinx.geometry.body import Body
from eit_dolfinx.ldg.problem import Problem
from eit_dolfinx.ldg.solvers.options import Options
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.materials.sampler import Sampler


def solve_dirichlet(
    mesh: dmesh.Mesh | Body,
    conductivity: Field,
    voltage: Field,
    *,
    source: Field = 0.0,
    degree: int = 2,
    stabilisation: float = 1.0,
    petsc_options: Options | None = None,
) -> tuple[fem.Function, fem.Function]:
    """Solve div(σ∇u) = −r with u = b on the boundary, by MD-LDG.

    Args:
        mesh: Triangles, quadrilaterals or tetrahedra.
        conductivity: σ in S/m. It may be a complex admittivity, and b and r may be complex too.
        voltage: b in V.
        source: r in A/m³.
        degree: Of the polynomials, 1 to 4.
        stabilisation: κh in S/m, the penalty on the outflow boundary. Keep it near σ.
        petsc_options: Options for the KSP, without prefix.

    Returns:
        The potential u in V, and q = σ∇u in A/m².
    """
    check_number("stabilisation", stabilisation, above=0)
    body = mesh if isinstance(mesh, Body) else Body(mesh)
    problem = Problem(body.mesh, degree, dirichlet=True, petsc_options=petsc_options)
    space = problem.space
    sampled = Sampler(body, space)(conductivity)
    tell(space.comm, sampled.findings)
    solution = problem.solve(
        sampled.texture.conductivity(sampled.sigma),
        stabilisation / problem.boundary.facet_sizes,
        data=problem.boundary.project(voltage, "voltage", real=False)[None],
        source=space.moments(space.sample(source, "source", real=False) * space.weights)[None],
    )
    return (
        space.function(solution.potential[0], "potential"),
        space.vector_function(solution.current[0], "current"),
    )
