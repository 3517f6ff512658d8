"""The objects that are reported of a 3D body: those of the best explanation."""

import numpy as np

from eit_dolfinx.imaging.shapes.descent import Outcome, plausible
from eit_dolfinx.imaging.shapes.likelihood import Likelihood
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene
from eit_dolfinx.imaging.shapes.solid.moves import body_of
from eit_dolfinx.imaging.summary import FoundObject


class Consensus:
    """As that of the plane."""

    def __init__(self, likelihood: Likelihood, outcomes: list[Outcome]) -> None:
        self._likelihood = likelihood
        self._best = outcomes[0].scene
        self.plausible = plausible(outcomes, self._signs, self._difference)

    def _signs(self, scene: Scene) -> np.ndarray:
        centres = self._likelihood.lattice.centres
        return sum(
            (one.sign * one.contains(centres) for one in scene.objects), np.zeros(len(centres))
        )

    @staticmethod
    def _difference(one: np.ndarray, other: np.ndarray) -> float:
        return float(np.sum(one != other) / (np.sum((one != 0) | (other != 0)) + 1e-300))

    def measures(self, one: Inclusion) -> np.ndarray:
        """The centre and the volume of what lies within the body."""
        lattice = self._likelihood.lattice
        volumes = self._likelihood.cover(one).fractions * lattice.volumes
        return np.r_[volumes @ lattice.centres / volumes.sum(), volumes.sum()]

    def objects(self, background: float) -> list[tuple[FoundObject, object, float]]:
        found = []
        for one in self._best.objects:
            *center, volume = self.measures(one).tolist()
            body = body_of(one)
            lengths, directions = np.linalg.eigh(body.axes)
            described = FoundObject(
                kind="conductive" if one.sign > 0 else "resistive",
                label=2 if one.sign > 0 else 1,
                center=center,
                volume=volume,
                conductivity=one.ratio * self._best.level * background,
                shape=body.name,
                ellipsoid={
                    "center": body.place.tolist(),
                    "axes": (directions * lengths).T.tolist(),
                },
            )
            found.append((described, body, 3 * volume / body.size))
        return sorted(found, key=lambda entry: -entry[0]["volume"])

    def wall_share(self, scene: Scene) -> float:
        lattice = self._likelihood.lattice
        wall = lattice.nodes[lattice.facets].mean(axis=1)
        return sum(float(one.contains(wall).mean()) for one in scene.objects)
