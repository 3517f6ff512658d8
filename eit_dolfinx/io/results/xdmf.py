"""A series as an animation for ParaView: an XDMF file, with its numbers in an HDF5 file."""

from dataclasses import dataclass
from pathlib import Path

import basix
import numpy as np

from eit_dolfinx.geometry.body import cell_nodes, gather_rows
from eit_dolfinx.imaging.image import Image

ANIMATION_FILES = ("series.xdmf", "series.h5")
# A longer series is thinned, since ParaView parses every one of them on opening.
_MOST_FRAMES = 5000
# XDMF's order of corners.
_KINDS = {"triangle": [0, 1, 2], "quadrilateral": [0, 1, 3, 2], "tetrahedron": [0, 1, 2, 3]}


@dataclass(frozen=True)
class Animation:
    """The change in S/m at the `nodes` of straight `cells` is `amplitudes`[frame] · `modes`, at
    each of the `times`.
    """

    kind: str
    nodes: np.ndarray
    cells: np.ndarray
    modes: np.ndarray
    amplitudes: np.ndarray
    times: np.ndarray

    def write(self, folder: Path) -> None:
        import h5py

        def item(name: str, array: np.ndarray) -> str:
            heavy[name] = array
            shape = " ".join(map(str, array.shape))
            kind = "Int" if array.dtype.kind == "i" else "Float"
            numbers = f'Dimensions="{shape}" NumberType="{kind}" Precision="{array.itemsize}"'
            return f'<DataItem {numbers} Format="HDF">{ANIMATION_FILES[1]}:/{name}</DataItem>'

        with (
            h5py.File(folder / ANIMATION_FILES[1], "w") as heavy,
            open(folder / ANIMATION_FILES[0], "w") as text,
        ):
            mesh = (
                f'<Topology TopologyType="{self.kind.capitalize()}" '
                f'NumberOfElements="{len(self.cells)}">'
            )
            mesh += f"{item('cells', self.cells)}</Topology>"
            mesh += f'<Geometry GeometryType="XYZ">{item("nodes", self.nodes)}</Geometry>'
            text.write(
                '<Xdmf Version="3.0"><Domain><Grid GridType="Collection" '
                'CollectionType="Temporal">\n'
            )
            for number, (time, amplitudes) in enumerate(
                zip(self.times, self.amplitudes, strict=True)
            ):
                change = item(f"change/{number}", (amplitudes @ self.modes).astype(np.float32))
                field = f'<Attribute Name="change" Center="Node">{change}</Attribute>'
                text.write(f'<Grid Name="frame"><Time Value="{time}"/>{mesh}{field}</Grid>\n')
            text.write("</Grid></Domain></Xdmf>\n")


def gather_animation(image: Image) -> Animation:
    """Whole on rank 0; collective. A node gets the mean of its cells' values."""
    space = image.space
    kind = image.space.mesh.topology.cell_name()
    table = space.tabulate(basix.geometry(basix.CellType[kind])[_KINDS[kind]])
    values = gather_rows(
        space.comm,
        (image.modes.reshape(len(image.modes), -1, space.width) @ table.T).transpose(1, 2, 0),
    )
    corners = gather_rows(space.comm, cell_nodes(space.mesh)[:, _KINDS[kind]])
    nodes, cells = np.unique(corners.reshape(-1, corners.shape[2]), axis=0, return_inverse=True)
    modes = np.zeros((len(nodes), len(image.modes)))
    np.add.at(modes, cells, values.reshape(len(cells), len(image.modes)))
    shown = slice(None, None, -(-len(image.amplitudes) // _MOST_FRAMES))
    times = np.array(image.summary.get("time", np.arange(1, len(image.amplitudes) + 1)))
    nodes, modes = (
        np.pad(nodes, ((0, 0), (0, 3 - nodes.shape[1]))),
        modes.T / np.bincount(cells, minlength=len(nodes)),
    )
    return Animation(
        kind, nodes, cells.reshape(-1, len(table)), modes, image.amplitudes[shown], times[shown]
    )
