"""Bodies from mesh files: gmsh, XDMF, EIDORS, and all that meshio reads."""

from dataclasses import replace

from mpi4py import MPI

from eit_dolfinx.errors import InputError, check_number
from eit_dolfinx.geometry.body import Body, MeshArrays, distribute
from eit_dolfinx.geometry.electrodes import Electrodes
from eit_dolfinx.geometry.meshing import surfaces, tagging
from eit_dolfinx.geometry.meshing.sizes import check_cells
from eit_dolfinx.io.files import FilePath, reading, with_member
from eit_dolfinx.io.meshes import eidors, msh, others, xdmf
from eit_dolfinx.io.meshes.blocks import surface_triangles, volume_arrays
from eit_dolfinx.io.meshes.groups import Tags, without_wall


def read_mesh(
    path: FilePath,
    *,
    electrodes: Tags | Electrodes = False,
    scale: float = 1.0,
    height: float = 1.0,
    cells: int | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Body:
    """A body from a mesh file of gmsh, XDMF, EIDORS or any format that meshio reads; collective.

    A closed surface, as in an .stl file, is filled with cells.

    Args:
        path: The file; `FILE.mat:NAME` picks one of several models.
        electrodes: The numbers or names of the boundary groups that are electrodes 1, 2, … With
            True, the groups named like "electrode 3" in that order, or else all groups in the order
            of their numbers. `Electrodes` are put on the mesh instead, whatever groups it has.
        scale: Metres per unit of the file; 0.001 for millimetres.
        height: Of the slab that a 2D mesh stands for, in m.
        cells: How many lie across a closed surface.
        comm: The ranks that share the mesh.
    """
    check_number("scale", scale, above=0)

    placed = electrodes if isinstance(electrodes, Electrodes) else None
    tags = False if isinstance(electrodes, Electrodes) else electrodes
    across = check_cells(comm, cells, 3)

    def read() -> MeshArrays:
        file, member = with_member(path)
        kind = file.suffix.lower()
        with reading(file, "a mesh"):
            if kind == ".mat":
                arrays = eidors.read(file, member, tags)
            elif kind == ".msh" and not others.is_fluent(file):
                arrays = msh.read(file, tags)
            else:
                listing = xdmf.read(file) if kind in (".xdmf", ".xmf") else others.read(file)
                if listing.is_surface or kind == ".stl":
                    if tags:
                        raise InputError(
                            "a surface has no tags. Give the electrodes' centers and width."
                        )
                    return surfaces.filled(
                        scale * surface_triangles(listing), placed, across, scale
                    )
                arrays = volume_arrays(listing, tags)
        if tags is True and kind != ".mat":
            arrays = without_wall(arrays)
        points = None if arrays.points is None else arrays.points * scale
        arrays = replace(arrays, nodes=arrays.nodes * scale, points=points)
        return arrays if placed is None else tagging.with_electrodes(arrays, placed, scale)

    return distribute(comm, read, check_number("height", height, above=0))
