"""Finite element fields as plain arrays, in the form that VTK takes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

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
