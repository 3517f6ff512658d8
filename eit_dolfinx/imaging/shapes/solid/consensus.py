"""The objects that are reported of a 3D body: those of the best explanation."""

import numpy as np

from eit_dolfinx.imaging.found import FoundObject, kind_and_label
from eit_dolfinx.imaging.shapes.descent import Fitted, Reported, Weighted, plausible
from eit_dolfinx.imaging.shapes.problem import ShapeProblem, conductivity_of
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene
from eit_dolfinx.imaging.shapes.solid.moves import solid_of


class Consensus:
    """As that of the plane."""

    def __init__(self, problem: ShapeProblem, fits: list[Fitted]) -> None:
        self._problem = problem
        self.plausible = plausible(fits, self._signs, self._difference)

    def _signs(self, scene: Scene) -> np.ndarray:
        centres = self._problem.lattice.centres
        return sum(
            (one.sign * one.contains(centres) for one in scene.objects), np.zeros(len(centres))
        )

    @staticmethod
    def _difference(one: np.ndarray, other: np.ndarray) -> float:
        return float(np.sum(one != other) / (np.sum((one != 0) | (other != 0)) + 1e-300))

    def measures(self, one: Inclusion) -> np.ndarray:
        """The centre and the volume of what lies within the body."""
        lattice = self._problem.lattice
        volumes = self._problem.cover(one).fractions * lattice.volumes
        return np.r_[volumes @ lattice.centres / volumes.sum(), volumes.sum()]

    def objects(self, scenes: Weighted) -> list[Reported]:
        """Those of the best of the `scenes`, largest first."""
        _, best = scenes[0]
        found = []
        for one in best.objects:
            *center, volume = self.measures(one).tolist()
            body = solid_of(one)
            lengths, directions = body.principal
            described = FoundObject(
                **kind_and_label(one.sign),
                center=center,
                volume=volume,
                conductivity=conductivity_of(self._problem, best, one),
                shape=body.name,
                ellipsoid={
                    "center": body.place.tolist(),
                    "axes": (lengths[:, None] * directions).tolist(),
                },
            )
            surface = 3 * volume / body.size
            found.append(Reported(described, body, surface))
        return sorted(found, key=lambda one: -one.found["volume"])

    def wall_share(self, scene: Scene) -> float:
        lattice = self._problem.lattice
        wall = lattice.nodes[lattice.facets].mean(axis=1)
        return sum(float(one.contains(wall).mean()) for one in scene.objects)
