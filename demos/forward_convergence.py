"""The convergence of the forward solver, beside Li and Wang's two tables (their sections 5.1 and
6.1).
"""

import math

import eit_dolfinx as eit

from mpi4py import MPI  # isort: skip (after eit_dolfinx, which chooses how hosts are reached)

MESHES = (8, 16, 32, 64)
PUBLISHED = {
    "smooth": {
        "u": (2.66e-5, 3.22e-6, 3.98e-7, 4.94e-8),
        "flux": (1.23e-4, 1.82e-5, 2.86e-6, 4.70e-7),
    },
    "discontinuous": {
        "u": (1.08e-4, 1.28e-5, 1.54e-6, 1.89e-7),
        "flux_x": (2.94e-3, 7.33e-4, 1.81e-4, 4.50e-5),
        "flux_y": (2.68e-3, 6.89e-4, 1.75e-4, 4.41e-5),
    },
}


def errors(name: str, cells: int, comm: MPI.Comm) -> dict[str, float]:
    """The L² errors of u and of the components of q = σ∇u on the unit square."""
    import ufl
    from dolfinx import fem

    mesh = eit.rectangle([[0, 0], [1, 1]], cells, comm=comm)
    x, y = ufl.SpatialCoordinate(mesh)
    if name == "smooth":
        sigma = ufl.exp(-(x**2) - y**2)
        exact = ufl.sin(x + y)
    else:
        sigma = ufl.conditional(x < 0.5, 1.0, 10.0)
        exact = ufl.sin(ufl.pi * x / 2) * (x - 0.5) * (y - 0.5) * (x**2 + y**2 + 1) / sigma
    current = sigma * ufl.grad(exact)
    u, q = eit.solve_dirichlet(mesh, sigma, exact, source=-ufl.div(current))

    def norm(error: ufl.core.expr.Expr) -> float:
        return math.sqrt(
            comm.allreduce(fem.assemble_scalar(fem.form(error**2 * ufl.dx(degree=10))))
        )

    found = {
        "u": norm(u - exact),
        "flux_x": norm(q[0] - current[0]),
        "flux_y": norm(q[1] - current[1]),
    }
    # The smooth table has one column for the flux, whose components are equal.
    return found | ({"flux": found["flux_x"]} if name == "smooth" else {})


def forward_convergence(script: eit.Script) -> None:
    meshes = [cells for cells in MESHES if cells <= script.options.cells]
    summary = {}
    if not meshes:
        raise eit.InputError(f"--cells must be at least {MESHES[0]}.")
    for name, published in PUBLISHED.items():
        script.say(
            f"\n{name.capitalize()} conductivity\ncells"
            + "".join(f"{key:>12}  order     paper" for key in published)
        )
        rows = summary[name] = []
        for index, cells in enumerate(meshes):
            rows.append({"cells": cells} | errors(name, cells, script.comm))
            line = f"{cells:4}²"
            for key, paper in published.items():
                order = f"{math.log2(rows[-2][key] / rows[-1][key]):7.2f}" if index else " " * 7
                line += f"{rows[-1][key]:12.3e}{order}{paper[index]:10.2e}"
            script.say(line)
    script.save_study(summary, {})


if __name__ == "__main__":
    eit.Script.run(forward_convergence, method=None)
