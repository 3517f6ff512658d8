"""The plausible scenes, sorted by the objects that they hold."""

from collections import Counter

from eit_dolfinx.imaging.shapes.descent import Reported, Weighted
from eit_dolfinx.imaging.shapes.scenes import Region
from eit_dolfinx.imaging.shapes.search import Consensus

# The greatest ratio of the areas of one object in two scenes. Size trades against contrast by a
# factor of a few, but a rod is not the layer in which it lies.
_SIZES = 10.0

type _Signed = list[tuple[int, Region]]


def _match(one: Region, other: Region) -> bool:
    small, large = sorted((one.area, other.area))
    return one.intersects(other) and large < _SIZES * small


def _alike(some: _Signed, others: _Signed) -> bool:
    """Whether they have as many objects of each kind, and each has its match among the others."""
    if Counter(sign for sign, _ in some) != Counter(sign for sign, _ in others):
        return False
    return all(
        any(sign == kind and _match(region, other) for kind, other in second)
        for first, second in ((some, others), (others, some))
        for sign, region in first
    )


def dissenting(consensus: Consensus, reported: list[Reported]) -> list[Weighted]:
    """The scenes whose objects are not those that are `reported`, in groups that agree.

    The group with most weight comes first, and the best scene within each.
    """

    def signed(objects: list[Reported]) -> _Signed:
        return [(one.sign, one.region) for one in objects]

    heads = [signed(reported)]
    groups: list[Weighted] = [[]]
    for weight, scene in consensus.plausible:
        own = signed(consensus.objects([(1.0, scene)]))
        index = next((k for k, head in enumerate(heads) if _alike(own, head)), len(heads))
        if index == len(heads):
            heads.append(own)
            groups.append([])
        groups[index].append((weight, scene))
    return sorted(groups[1:], key=share, reverse=True)


def share(scenes: Weighted) -> float:
    """Their part of the weight of all plausible scenes."""
    return sum(weight for weight, _ in scenes)
