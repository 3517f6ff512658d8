"""The prior on scenes. Every value is a cost: −2 log probability."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from eit_dolfinx.imaging.frame.levels import Level
from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.parts import rules
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene


@dataclass(frozen=True)
class Extent:
    """The size of a body: its `dimension`, half its width ℓ in m, and its volume in m^dimension."""

    dimension: int
    length: float
    volume: float

    def radius(self, volume: np.ndarray | float) -> np.ndarray:
        """That of a disc or a ball of this volume, in half-widths."""
        unit_ball = np.pi * (self.dimension + 1) / 3
        return np.power(volume / unit_ball, 1 / self.dimension) / self.length


@dataclass(frozen=True)
class ScenePrior:
    """A smooth part, on the parameters of given objects, and a part on which objects there are.

    Attributes:
        body: Its size.
        level: The prior on the background's level.
        place: That on each object's place.
        outline_weight: The factor on the cost of each kind of outline.
        last_rule: A cost, from a scene and ℓ, that counts only in the last choice among scenes.
    """

    body: Extent
    level: Level
    place: rules.Anywhere
    outline_weight: float
    last_rule: Callable[[Scene, float], float]

    def cost(self, scene: Scene) -> float:
        """Of the parameters."""
        objects = sum(one.prior + self.place.cost(one) for one in scene.objects)
        return objects + self.level.prior(scene.level)[0]

    def quadratic(self, scene: Scene) -> tuple[np.ndarray, np.ndarray]:
        """Half of that cost's gradient and Hessian. The last parameter is log level."""
        gradients = []
        hessians = []
        for one in scene.objects:
            gradient, hessian = one.prior_model(self.body.length)
            pull, stiffness = self.place.quadratic(one)
            gradients.append(gradient + pull)
            hessians.append(hessian + np.diag(stiffness))
        _, slope, curvature = self.level.prior(scene.level)
        return np.r_[*gradients, slope], block_diag(*hessians, curvature)

    def _existence(self, one: Inclusion, volume: float) -> float:
        size = float(self.body.radius(volume * (1 - one.slack)))
        outlines = constants.NEEDED * (len(one.edges) + (constants.SMALL / size) ** 4)
        kinds = self.outline_weight * sum(edge.kind_cost for edge in one.edges.values())
        return outlines + kinds + rules.lining(one, volume / self.body.volume)

    def existence(self, scene: Scene, volumes: Mapping[Inclusion, float]) -> float:
        """Of there being these objects, whose `volumes` lie within the body."""
        each = sum(self._existence(one, volumes[one]) for one in scene.objects)
        return each + rules.touching(scene, self.body.length)

    def last_cost(self, scene: Scene) -> float:
        """It is left out of the search, where the way to a good scene may be dearer."""
        return self.last_rule(scene, self.body.length)
