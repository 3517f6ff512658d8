"""Finite element fields as one VTK file, for ParaView and pyvista."""

from collections.abc import Mapping

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
from dolfinx import fem, plot

from eit_dolfinx.errors import SolverError
from eit_dolfinx.geometry.body import gather_rows
from eit_dolfinx.io.results.grid import Grid
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.parallel import together


def gathered(grid: Grid, comm: MPI.Comm) -> Grid:
    """The parts of all ranks, whole on rank 0."""
    fields = {name: gather_rows(comm, values) for name, values in grid.fields.items()}
    return Grid(grid.cell_type, gather_rows(comm, grid.points), fields)


def share_of_file(grid: Grid, comm: MPI.Comm) -> tuple[int, bytes]:
    """Where this rank's piece of a .vtu file starts, and its bytes; collective."""
    head, start, rest = together(comm, lambda: _text(grid)).partition("<Piece")
    piece, end, tail = rest.partition("</Piece>")
    text = (
        head * (comm.rank == 0)
        + (start + piece + end) * bool(len(grid.points))
        + tail * (comm.rank == comm.size - 1)
    )
    return sum(comm.allgather(len(text))[: comm.rank]), text.encode("ascii")


def _text(grid: Grid) -> str:
    from vtkmodules.vtkCommonCore import vtkObject
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    writer = vtkXMLUnstructuredGridWriter()
    writer.WriteToOutputStringOn()
    writer.SetDataModeToBinary()
    writer.SetInputData(grid.to_vtk())
    writer.SetCompressionLevel(1)
    vtkObject.GlobalWarningDisplayOff()
    if not writer.Write() or writer.GetErrorCode():
        raise SolverError("VTK could not encode the field. Memory may be short.")
    return writer.GetOutputString()


def own_grid(space: Space, fields: Mapping[str, np.ndarray]) -> Grid:
    """This rank's part of the grid of fields that are given by their coefficients; collective."""
    mesh = space.mesh
    degree = max(space.degree, mesh.geometry.cmaps[0].degree)
    element = basix.ufl.element(
        "Lagrange",
        mesh.topology.cell_name(),
        degree,
        basix.LagrangeVariant.equispaced,
        discontinuous=True,
    )
    nodal = fem.functionspace(mesh, element)
    topology, types, points = plot.vtk_mesh(nodal, np.arange(space.cells, dtype=np.int32))
    nodes = topology.reshape(space.cells, element.dim + 1)[:, 1:]
    table = space.tabulate(element.basix_element.points)
    values = {}
    for name, coefficients in fields.items():
        at_nodes = np.zeros(len(points))
        at_nodes[nodal.dofmap.list[: space.cells]] = coefficients.reshape(-1, space.width) @ table.T
        values[name] = at_nodes[nodes]
    cell_type = max(space.comm.allgather(int(types.max(initial=0))))
    return Grid(cell_type, points[nodes], values)
