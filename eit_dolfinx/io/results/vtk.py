"""Finite element fields as one VTK file, for ParaView and pyvista."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
from dolfinx import fem, plot

from eit_dolfinx.errors import SolverError
from eit_dolfinx.geometry.body import gather_rows
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.parallel import together

if TYPE_CHECKING:
    from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid


@dataclass(frozen=True)
class Grid:
    """Lagrange cells with nodes of their own, so that jumps are kept: `points` are (cells, nodes,
    3).
    """

    cell_type: int
    points: np.ndarray
    fields: dict[str, np.ndarray]

    def to_vtk(self) -> "vtkUnstructuredGrid":
        # These parts of VTK need no graphics library.
        from vtkmodules.util import numpy_support
        from vtkmodules.vtkCommonCore import vtkPoints
        from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkUnstructuredGrid

        count, nodes, _ = self.points.shape
        points = vtkPoints()
        cells = vtkCellArray()
        grid = vtkUnstructuredGrid()
        points.SetData(numpy_support.numpy_to_vtk(self.points.reshape(-1, 3), deep=True))
        offsets = np.arange(count + 1) * nodes
        members = np.arange(count * nodes)
        cells.SetData(
            *(numpy_support.numpy_to_vtkIdTypeArray(part, deep=True) for part in (offsets, members))
        )
        grid.SetPoints(points)
        grid.SetCells(self.cell_type, cells)
        for name, values in self.fields.items():
            array = numpy_support.numpy_to_vtk(values.ravel(), deep=True)
            array.SetName(name)
            grid.GetPointData().AddArray(array)
        grid.GetPointData().SetActiveScalars(next(iter(self.fields)))
        return grid

    def gathered(self, comm: MPI.Comm) -> "Grid":
        """Those of all ranks, whole on rank 0."""
        fields = {name: gather_rows(comm, values) for name, values in self.fields.items()}
        return Grid(self.cell_type, gather_rows(comm, self.points), fields)

    def share_of_file(self, comm: MPI.Comm) -> tuple[int, bytes]:
        """Where this rank's piece of a .vtu file starts, and its bytes; collective."""
        head, start, rest = together(comm, self._text).partition("<Piece")
        piece, end, tail = rest.partition("</Piece>")
        text = (
            head * (comm.rank == 0)
            + (start + piece + end) * bool(len(self.points))
            + tail * (comm.rank == comm.size - 1)
        )
        return sum(comm.allgather(len(text))[: comm.rank]), text.encode("ascii")

    def _text(self) -> str:
        from vtkmodules.vtkCommonCore import vtkObject
        from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

        writer = vtkXMLUnstructuredGridWriter()
        writer.WriteToOutputStringOn()
        writer.SetDataModeToBinary()
        writer.SetInputData(self.to_vtk())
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
