"""An explanation of the data: objects, each with outlines and a contrast, on a background."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely

from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.outlines import Outline
from eit_dolfinx.imaging.shapes.parts.blocks import block_diag

type Region = shapely.Geometry
"""What an object covers. In 3D that is a `Solid`, which answers to the same names."""

_EVERYWHERE = 100.0  # times its hole's radius: a lining's outer edge, which is outside any body
# A step in log slack is trusted as far as the first plus a change of the slack by the second, but
# no further than the third.
_SLACK_REACH = (0.5, 0.08, 2.5)
_MERGING = 0.1  # of the smaller object: the overlap at which two of a kind become one
_HIDDEN = 0.4  # of an object: the overlap at which it gives way to a larger one
# An object within another has at most that part of its area, and a slack so many times smaller.
# Two that are more alike are one object that the search has found twice.
_NESTED_SIZE = 0.25
_NESTED_CONTRAST = 2.0
# Size and contrast trade against each other along a curved valley. From a slack above the first it
# is entered at the strong end, and otherwise at the second.
_FAINT = 0.2
_FAINT_END = 0.45


@dataclass(frozen=True, eq=False)
class Inclusion:
    """An object whose conductivity is that of the background times ((2 − slack)/slack)^sign.

    Its parameters are those of its outlines, and log slack.

    Attributes:
        outer: Its edge; None for a lining, which reaches the wall all round.
        sign: −1 resistive, +1 conductive.
        slack: 1 − |μ| for the contrast μ = (σ − σ⁰)/(σ + σ⁰), in which the data are nearly linear.
        hole: An edge within which the background returns.
    """

    outer: Outline | None
    sign: int
    slack: float
    hole: Outline | None = None

    @property
    def edges(self) -> dict[str, Outline]:
        """Its outlines, by the name of their field."""
        both = {"outer": self.outer, "hole": self.hole}
        return {name: edge for name, edge in both.items() if edge is not None}

    @cached_property
    def region(self) -> Region:
        if self.hole is None:
            return self.edges["outer"].region
        return (self.outer or self.hole.scaled(_EVERYWHERE)).region.difference(self.hole.region)

    @property
    def parameters(self) -> int:
        return sum(edge.parameters for edge in self.edges.values()) + 1

    @property
    def ratio(self) -> float:
        """σ/σ⁰."""
        return ((2 - self.slack) / self.slack) ** self.sign

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Which of the `points`, (count, dimension), it covers."""
        inside = np.ones(len(points), dtype=bool)
        if self.outer is not None:
            inside &= self.outer.contains(points)
        if self.hole is not None:
            inside &= ~self.hole.contains(points)
        return inside

    def holds(self, other: "Inclusion") -> bool:
        """Whether most of a smaller object lies within it."""
        area = other.region.area
        return area < self.region.area and self.region.intersection(other.region).area > area / 2

    @property
    def see_through(self) -> bool:
        """Whether enough current enters it for another object within it to show."""
        return self.slack > _FAINT and all(edge.may_hold for edge in self.edges.values())

    def with_edge(self, name: str, edge: Outline | None) -> "Inclusion":
        return replace(self, outer=edge) if name == "outer" else replace(self, hole=edge)

    def with_slack(self, slack: float, dimension: int) -> "Inclusion":
        """At another contrast, with the size that gives about the same data."""
        growth = ((1 - self.slack) / (1 - slack)) ** (1 / dimension)
        return replace(self, outer=self.edges["outer"].scaled(growth), slack=slack)

    def at_other_contrast(self, dimension: int) -> "Inclusion":
        """Small and strong if it is faint, and otherwise large and faint."""
        return self.with_slack(constants.STRONG if self.slack > _FAINT else _FAINT_END, dimension)

    def reach(self, length: float) -> np.ndarray:
        """As `Outline.reach`."""
        relative, absolute, most = _SLACK_REACH
        of_slack = min(relative + absolute / self.slack, most) ** -2
        return block_diag(*(edge.reach(length) for edge in self.edges.values()), of_slack)

    def moved(self, step: np.ndarray) -> list["Inclusion"]:
        """After a step in the parameters."""
        # The data are linear in the slack as it grows, and it never reaches zero.
        factor = 1 + step[-1] if step[-1] > 0 else np.exp(step[-1])
        changed = replace(self, slack=float(np.clip(self.slack * factor, *constants.SLACK_RANGE)))
        if self.hole is not None:
            holes = self.hole.moved(step[-1 - self.hole.parameters : -1])
            changed = replace(changed, hole=max(holes, key=lambda hole: hole.radius, default=None))
        if self.outer is None:
            return [changed] if changed.hole else []
        outers = self.outer.moved(step[: self.outer.parameters])
        hole = changed.hole if len(outers) == 1 else None
        return [replace(changed, outer=outer, hole=hole) for outer in outers]


@dataclass(frozen=True)
class Scene:
    """σ = σ⁰ × `level` × the ratio of each of the `objects` where it is."""

    objects: tuple[Inclusion, ...]
    level: float

    def swapped(self, old: Inclusion | None, *new: Inclusion) -> "Scene":
        """With `new` objects in place of an `old` one, if any."""
        return Scene((*(one for one in self.objects if one is not old), *new), self.level)


def _nested(one: Inclusion, host: Inclusion) -> bool:
    """Whether it is an object of its own within the `host`, and not a part of that."""
    stronger = one.slack < host.slack / _NESTED_CONTRAST
    small = one.region.area < _NESTED_SIZE * host.region.area
    return host.see_through and stronger and small and host.holds(one)


def _merge(one: Inclusion, other: Inclusion) -> bool:
    """Whether they are solid, of one kind, and overlap so much as to be one object."""
    if one.sign != other.sign or one.hole or other.hole or not one.region.intersects(other.region):
        return False
    if _nested(one, other) or _nested(other, one):
        return False
    smaller = min(one.region.area, other.region.area)
    return other.region.intersection(one.region).area > _MERGING * smaller


def _hidden(one: Inclusion, others: list[Inclusion]) -> bool:
    area = one.region.area
    larger = [other for other in others if other.region.area > area and not _nested(one, other)]
    return any(other.region.intersection(one.region).area > _HIDDEN * area for other in larger)


def joined(objects: list[Inclusion]) -> tuple[Inclusion, ...]:
    """The objects without overlaps. Those of one kind become one; otherwise the smaller goes.

    A small and strong object may lie within a faint one.
    """
    done: list[Inclusion] = []
    for one in objects:
        met = [other for other in done if _merge(one, other)]
        done = [other for other in done if other not in met]
        if not met:
            done.append(one)
            continue
        largest = max(one, *met, key=lambda other: other.region.area)
        others = [other.edges["outer"] for other in (one, *met) if other is not largest]
        done += [replace(largest, outer=outer) for outer in largest.edges["outer"].merged(others)]
    return tuple(one for one in done if not _hidden(one, done))


def counterpart(scene: Scene, region: Region, sign: int) -> Inclusion | None:
    """The scene's object of this sign that has most of a region, if any has a part of it.

    Of several that each have over half, one lies within another, and the innermost is meant.
    """
    like = [one for one in scene.objects if one.sign == sign and one.region.intersects(region)]
    shares = {one: one.region.intersection(region).area / region.area for one in like}
    if nested := [one for one in like if shares[one] > 0.5]:
        return min(nested, key=lambda one: one.region.area)
    return max(like, key=shares.__getitem__, default=None)
