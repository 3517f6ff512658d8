"""Bodies from mesh files: gmsh, XDMF and EIDORS."""

from dataclasses import replace

from mpi4py import MPI

from eit_dolfinx.errors import InputError, check_number
from eit_dolfinx.geometry.body import Body, MeshArrays, distribute
from eit_dolfinx.io.files import FilePath, reading, with_member
from eit_dolfinx.io.meshes import eidors, msh, xdmf
from eit_dolfinx.io.meshes.groups import Tags, without_wall

_READERS = {".msh": msh.read, ".xdmf": xdmf.read, ".mat": eidors.read}


def read_mesh(
    path: FilePath,
    *,
    electrodes: Tags = False,
    scale: float = 1.0,
    height: float = 1.0,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Body:
    """A body from a gmsh .msh file, an .xdmf file, or an EIDORS fwd_model in a .mat file; collective.

    Args:
        path: The file; `FILE.mat:NAME` picks one of several models.
        electrodes: The numbers or names of the boundary groups that are electrodes 1, 2, … With True, the
            groups named like "electrode 3" in that order, or else all groups in the order of their numbers.
        scale: Metres per unit of the file; 0.001 for millimetres.
        height: Of the slab that a 2D mesh stands for, in m.
        comm: The ranks that share the mesh.
    """
    check_number("scale", scale, above=0)

    def read() -> MeshArrays:
        file, member = with_member(path)
        with reading(file, "a mesh"):
            if file.suffix.lower() not in _READERS:
                raise InputError("a mesh must be a .msh, .xdmf or .mat file.")
            arrays = _READERS[file.suffix.lower()](file, member, electrodes)
        if electrodes is True and file.suffix.lower() != ".mat":
            arrays = without_wall(arrays)
        return replace(
            arrays, nodes=arrays.nodes * scale, points=None if arrays.points is None else arrays.points * scale
        )

    return distribute(comm, read, check_number("height", height, above=0))
