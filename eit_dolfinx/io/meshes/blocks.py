"""From the blocks of cells that a mesh file lists to a body's arrays, or to a closed surface."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import note
from eit_dolfinx.geometry.body import MeshArrays, look_up, scramble
from eit_dolfinx.geometry.meshing.gmsh_model import flatten
from eit_dolfinx.geometry.regions import Regions
from eit_dolfinx.io.meshes.groups import Tags, electrode_tags

# By meshio's name: the cell, its order, and where each of Basix's nodes stands in VTK's list.
_CELLS = {
    "triangle": ("triangle", 1, [0, 1, 2]),
    "triangle6": ("triangle", 2, [0, 1, 2, 4, 5, 3]),
    "quad": ("quadrilateral", 1, [0, 1, 3, 2]),
    "quad9": ("quadrilateral", 2, [0, 1, 3, 2, 4, 7, 5, 6, 8]),
    "tetra": ("tetrahedron", 1, [0, 1, 2, 3]),
    "tetra10": ("tetrahedron", 2, [0, 1, 2, 3, 9, 8, 5, 7, 6, 4]),
}
_DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2}
_CORNERS = {"triangle6": 3, "quad8": 4, "quad9": 4}  # of facets that have more nodes
_MOST_REGIONS = 1000  # more whole numbers on the cells are no tags, but a numbering or a field
# Words in the names of arrays that hold tags, from the likeliest on.
_TAG_NAMES = ("physical", "region", "material", "marker", "domain", "tag", "ref", "index", "label")


@dataclass(frozen=True)
class Block:
    """`entities` of one `kind`, by their nodes; with any `tags`, or the `members` of named sets."""

    kind: str
    entities: np.ndarray
    tags: np.ndarray | None = None
    members: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        return _DIMENSIONS.get(self.kind.rstrip("0123456789"), 3)


@dataclass(frozen=True)
class Listing:
    """A file's `nodes` and `blocks`, and the `names` of its tags by their dimension and number."""

    nodes: np.ndarray
    blocks: Sequence[Block]
    names: Mapping[tuple[int, int], str] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        return max((block.dimension for block in self.blocks if len(block.entities)), default=0)

    def of(self, dimension: int) -> list[Block]:
        return [one for one in self.blocks if one.dimension == dimension and len(one.entities)]

    @property
    def is_surface(self) -> bool:
        """Whether it has only facets, which do not lie in one plane."""
        if self.dimension != 2 or self.nodes.shape[1] < 3:
            return False
        extents = np.ptp(self.nodes, axis=0)
        return bool(extents.min() > 1e-9 * extents.max())


def tag_array(arrays: Mapping[str, np.ndarray]) -> str | None:
    """Which of some arrays on the cells holds their tags."""

    def rank(name: str) -> tuple[int, bool]:
        words = (k for k, word in enumerate(_TAG_NAMES) if word in name.lower())
        return next(words, len(_TAG_NAMES)), "geometrical" in name

    usable = [
        name
        for name, values in arrays.items()
        if values.size == len(values)
        and (values == np.rint(values)).all()
        and len(np.unique(values)) <= _MOST_REGIONS
        and not (name.lower().endswith("ids") and len(np.unique(values)) == len(values))
    ]
    chosen = min(usable, key=rank, default=None)
    if chosen is not None and sum(rank(name) == rank(chosen) for name in usable) > 1:
        note(
            "regions",
            f"Of the mesh's arrays {', '.join(usable)}, the tags are taken from {chosen}.",
        )
    return chosen


def _groups(
    listing: Listing, blocks: Sequence[Block], corners: int
) -> tuple[dict[int, np.ndarray], dict[int, str]]:
    """By tag, the first `corners` nodes of its entities; and the names. Sets follow the tags."""
    parts: dict[int, list[np.ndarray]] = {}
    for block in blocks:
        tags = np.zeros(0) if block.tags is None else block.tags
        for tag in np.unique(tags).tolist():
            parts.setdefault(int(tag), []).append(block.entities[tags == tag, :corners])
    dimension = blocks[0].dimension if blocks else 0
    names = {tag: listing.names.get((dimension, tag), "") for tag in parts}
    sets = [name for block in blocks for name, members in block.members.items() if len(members)]
    for name in (name for name in dict.fromkeys(sets) if name not in names.values()):
        tag = max([0, *parts]) + 1
        names[tag] = name
        parts[tag] = [
            one.entities[one.members[name], :corners] for one in blocks if name in one.members
        ]
    return {tag: np.vstack(pieces) for tag, pieces in parts.items()}, names


def _keys(entities: np.ndarray) -> np.ndarray:
    return scramble(entities).sum(axis=1)


def _check_nodes(listing: Listing) -> None:
    used = np.concatenate([block.entities.ravel() for block in listing.blocks])
    if used.min() < 0 or used.max() >= len(listing.nodes) or not np.isfinite(listing.nodes).all():
        raise InputError("its cells use nodes that it does not have. It may be cut short.")


def volume_arrays(listing: Listing, tags: Tags) -> MeshArrays:
    """The cells of the highest dimension, with the electrodes that the tags of facets give."""
    dimension = listing.dimension
    blocks = listing.of(dimension)
    kinds = list(dict.fromkeys(block.kind for block in blocks))
    if len(kinds) != 1 or kinds[0] not in _CELLS:
        raise InputError(
            f"its cells are '{', '.join(kinds) or 'missing'}'. "
            "Use only triangles, only quadrilaterals or only tetrahedra."
        )
    _check_nodes(listing)
    cell_type, order, arrangement = _CELLS[kinds[0]]
    # DOLFINx lists the tagged cells again, in any order.
    listed = np.vstack([block.entities for block in blocks])
    cells = listed[np.sort(np.unique(_keys(listed), return_index=True)[1])]
    members, names = _groups(listing, blocks, len(arrangement))
    numbers = {tag: look_up(_keys(cells), _keys(own)) for tag, own in members.items()}
    regions = Regions.of_groups(numbers, len(cells), names)

    facets, names = _groups(listing, listing.of(dimension - 1), dimension)
    named = {tag: name for tag, name in names.items() if tag > 0 or name}
    chosen = [facets[tag] for tag in electrode_tags(named, tags)]
    return MeshArrays(
        flatten(listing.nodes, dimension),
        cells[:, arrangement],
        cell_type,
        order,
        np.vstack([np.zeros((0, dimension), dtype=np.int64), *chosen]),
        np.repeat(np.arange(1, len(chosen) + 1), [len(own) for own in chosen]),
        regions=regions,
    )


def surface_triangles(listing: Listing) -> np.ndarray:
    """Their corners, (count, 3, 3). Other facets become fans of triangles."""
    _check_nodes(listing)
    corners = [block.entities[:, : _CORNERS.get(block.kind)] for block in listing.of(2)]
    fans = [own[:, [0, k, k + 1]] for own in corners for k in range(1, own.shape[1] - 1)]
    return listing.nodes[np.vstack(fans)].astype(float)
