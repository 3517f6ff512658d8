"""Which objects the data need: several starts, then objects added, dropped and split, then the kind
of each outline.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.births import Nursery
from eit_dolfinx.imaging.shapes.descent import Outcome, descend
from eit_dolfinx.imaging.shapes.likelihood import Likelihood, Trial
from eit_dolfinx.imaging.shapes.plane import consensus as plane_consensus
from eit_dolfinx.imaging.shapes.plane import guesses
from eit_dolfinx.imaging.shapes.plane import moves as plane_moves
from eit_dolfinx.imaging.shapes.scenes import Scene
from eit_dolfinx.imaging.shapes.solid import consensus as solid_consensus
from eit_dolfinx.imaging.shapes.solid import moves as solid_moves
from eit_dolfinx.inverse.driver import Record
from eit_dolfinx.inverse.objective import Point
from eit_dolfinx.parallel import shared_out

type Picture = guesses.Picture | solid_moves.Picture
type Consensus = plane_consensus.Consensus | solid_consensus.Consensus


class Search:
    """The scenes that have been fitted. The ranks share out each list of them, and end with the
    same result.

    Attributes:
        outcomes: All of them, the best first.
    """

    def __init__(self, likelihood: Likelihood, progress: Callable[[Record], None]) -> None:
        self.likelihood = likelihood
        self._progress = progress
        self.outcomes: list[Outcome] = []
        self._plane = likelihood.dimension == 2
        self._moves = plane_moves if self._plane else solid_moves
        self._nursery = Nursery(likelihood, self._moves.newborn, self._moves.room)

    @property
    def best(self) -> Outcome:
        return self.outcomes[0]

    @property
    def solves(self) -> int:
        return sum(outcome.solves for outcome in self.outcomes)

    def fit(
        self, scenes: Iterable[Scene], solves: int, enough: float = 1.0, rival: float = np.inf
    ) -> list[Outcome]:
        """Descend from each scene. Returns the outcomes, the best first."""

        def work(scene: Scene) -> Outcome:
            trial, used = descend(self.likelihood, scene, solves, enough, rival=rival)
            return Outcome(trial.scene, trial.score, used)

        found = sorted(
            shared_out(self.likelihood.sketch.team, work, list(scenes)),
            key=lambda outcome: outcome.score,
        )
        self.outcomes = sorted(self.outcomes + found, key=lambda outcome: outcome.score)
        return found

    def start(self, picture: Picture, level: float, large: bool) -> list[Outcome]:
        """From the pixel image, read in several ways; and if that shows something `large`, from
        single objects.
        """
        anchor = (1.0 if abs(np.log(level)) > 0.1 else level) if self.likelihood.anchored else None
        scenes = [Scene((), level), *picture.starts(level, anchor)]
        if large:
            rough = self.fit(
                picture.large_objects(anchor or level), 0 if self.likelihood.anchored else 1
            )
            scenes += [outcome.scene for outcome in rough[:4]]
        return self.fit(scenes, 18)

    def rearrange(self, outcome: Outcome) -> Outcome:
        """Add, drop and split objects for as long as that helps."""
        for _ in range(constants.ROUNDS):
            if self.solves > constants.MOST_SOLVES[self.likelihood.dimension]:
                break
            self._progress({"objects": len(self.best.scene.objects)})
            trial = Trial(self.likelihood, outcome.scene)
            scenes = [*self._nursery.births(trial), *self._moves.rearrangements(trial)]
            found = self.fit(scenes, 8, rival=outcome.score)
            if not found or found[0].score > outcome.score - constants.WORTHWHILE:
                return min([outcome, *found], key=lambda one: one.score)
            outcome = min(found[0], *self.fit([found[0].scene], 8), key=lambda one: one.score)
        return outcome

    def reshape(self) -> None:
        """Let the evidence choose the kind of each outline in turn."""
        done = self.best.scene
        for one in sorted(done.objects, key=lambda one: -one.region.area):
            for name, edge in one.edges.items():
                scene = self.best.scene
                like = [
                    other
                    for other in scene.objects
                    if other.sign == one.sign and name in other.edges
                ]
                if like:
                    nearest = min(
                        like,
                        key=lambda other: np.linalg.norm(other.edges[name].centre - edge.centre),
                    )
                    self.fit(self._moves.reshapings(scene, nearest, name), 7, 0.5, self.best.score)

    def run(self, point: Point, level: float, *, large: bool, thorough: bool) -> None:
        """The whole search.

        Unless it is `thorough`, it only finds the level and a start for a pixel image.
        """
        starts = self.start((guesses if self._plane else solid_moves).Picture(point), level, large)
        self.rearrange(starts[0])
        if not thorough:
            return
        kinds = [sorted(one.sign for one in outcome.scene.objects) for outcome in starts]
        others = [
            start for start, kind in zip(starts, kinds, strict=True) if kind and kind != kinds[0]
        ]
        in_doubt = (
            len(self.best.scene.objects) > 2
            or Trial(self.likelihood, self.best.scene).energy > constants.MOST_ENERGY
        )
        if (
            others
            and in_doubt
            and self.solves < constants.MOST_SOLVES[self.likelihood.dimension] / 3
        ):
            self.rearrange(others[0])
        self.reshape()
        shaped = self.best
        if self.rearrange(shaped).score < shaped.score - constants.WORTHWHILE:
            self.reshape()
        self.fit([min(self._charged(), key=lambda outcome: outcome.score).scene], 12, 0.2)
        self.outcomes = sorted(self._charged(), key=lambda outcome: outcome.score)

    def _charged(self) -> list[Outcome]:
        return [
            replace(one, score=one.score + self.likelihood.surcharge(one.scene))
            for one in self.outcomes
        ]

    def consensus(self) -> Consensus:
        return (plane_consensus if self._plane else solid_consensus).Consensus(
            self.likelihood, self.outcomes
        )
