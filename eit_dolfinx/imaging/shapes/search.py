"""Which objects the data need: several starts, then objects added, dropped and split, then the kind of each outline."""

from collections.abc import Callable, Iterable

import numpy as np

from eit_dolfinx.imaging.shapes import constants, moves
from eit_dolfinx.imaging.shapes.descent import Outcome, descend
from eit_dolfinx.imaging.shapes.guesses import Picture
from eit_dolfinx.imaging.shapes.likelihood import Likelihood, Trial
from eit_dolfinx.imaging.shapes.scenes import Scene
from eit_dolfinx.inverse.driver import Record
from eit_dolfinx.parallel import shared_out


class Search:
    """The scenes that have been fitted. The ranks share out each list of them, and end with the same result.

    Attributes:
        outcomes: All of them, the best first.
    """

    def __init__(self, likelihood: Likelihood, progress: Callable[[Record], None]) -> None:
        self.likelihood, self._progress = likelihood, progress
        self.outcomes: list[Outcome] = []
        self._nursery = moves.Nursery(likelihood)

    @property
    def best(self) -> Outcome:
        return self.outcomes[0]

    @property
    def solves(self) -> int:
        return sum(outcome.solves for outcome in self.outcomes)

    def fit(self, scenes: Iterable[Scene], solves: int, enough: float = 1.0, rival: float = np.inf) -> list[Outcome]:
        """Descend from each scene. Returns the outcomes, the best first."""

        def work(scene: Scene) -> Outcome:
            trial, used = descend(self.likelihood, scene, solves, enough, rival=rival)
            return Outcome(trial.scene, trial.score, used)

        found = sorted(shared_out(self.likelihood.sketch.team, work, list(scenes)), key=lambda outcome: outcome.score)
        self.outcomes = sorted(self.outcomes + found, key=lambda outcome: outcome.score)
        return found

    def start(self, picture: Picture, level: float, large: bool) -> list[Outcome]:
        """From the pixel image, read in several ways; and if that shows something `large`, from single objects."""
        levels = [level, 1.0] if self.likelihood.anchored and abs(np.log(level)) > 0.1 else [level]
        scenes = [Scene((), level), picture.scene(level, 0.5, 0.7), picture.scene(level, 0.75, 0.3, figures=True)]
        scenes += [picture.scene(one, 0.5, 0.3) for one in levels]
        scenes.append(picture.lined(levels[-1] if self.likelihood.anchored else picture.inner_level()))
        if large:
            rough = self.fit(picture.large_objects(levels[-1]), 0 if self.likelihood.anchored else 1)
            scenes += [outcome.scene for outcome in rough[:4]]
        return self.fit(scenes, 18)

    def rearrange(self, outcome: Outcome) -> Outcome:
        """Add, drop and split objects for as long as that helps."""
        for _ in range(constants.ROUNDS):
            if self.solves > constants.MOST_SOLVES:
                break
            self._progress({"objects": len(self.best.scene.objects)})
            scenes = moves.rearrangements(Trial(self.likelihood, outcome.scene), self._nursery)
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
                like = [other for other in scene.objects if other.sign == one.sign and name in other.edges]
                if like:
                    nearest = min(like, key=lambda other: abs(other.edges[name].centre - edge.centre))
                    self.fit(moves.reshapings(scene, nearest, name), 7, 0.5, self.best.score)

    def run(self, picture: Picture, level: float, *, large: bool, thorough: bool) -> None:
        """The whole search. Unless it is `thorough`, it only finds the level and a start for a pixel image."""
        starts = self.start(picture, level, large)
        self.rearrange(starts[0])
        if not thorough:
            return
        kinds = [sorted(one.sign for one in outcome.scene.objects) for outcome in starts]
        others = [start for start, kind in zip(starts, kinds, strict=True) if kind and kind != kinds[0]]
        if others and len(self.best.scene.objects) > 2 and self.solves < constants.MOST_SOLVES / 3:
            self.rearrange(others[0])
        self.reshape()
        shaped = self.best
        if self.rearrange(shaped).score < shaped.score - constants.WORTHWHILE:
            self.reshape()
        self.fit([self.best.scene], 12, 0.2)
