"""Which objects the data need.

After several starts, objects are added, dropped and split; then each outline's kind is chosen.
While much is left unexplained, no single object gains enough to pay for itself, so several are
added at once, and those that the data do not need are dropped again.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache, partial

import numpy as np

from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.descent import Fitted, descend
from eit_dolfinx.imaging.shapes.grid import Grid
from eit_dolfinx.imaging.shapes.outlines import Outline
from eit_dolfinx.imaging.shapes.plane import consensus as plane_consensus
from eit_dolfinx.imaging.shapes.plane import guesses as plane_guesses
from eit_dolfinx.imaging.shapes.plane import moves as plane_moves
from eit_dolfinx.imaging.shapes.problem import ShapeProblem, Trial
from eit_dolfinx.imaging.shapes.proposals import Proposals
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene
from eit_dolfinx.imaging.shapes.solid import consensus as solid_consensus
from eit_dolfinx.imaging.shapes.solid import guesses as solid_guesses
from eit_dolfinx.imaging.shapes.solid import moves as solid_moves
from eit_dolfinx.inverse.history import Record
from eit_dolfinx.parallel import shared_out

type Consensus = plane_consensus.Consensus | solid_consensus.Consensus
type Kinds = Callable[[Outline], list[Outline]]

# For each stage, the most steps of a descent and the gain at which it ends. A start has far to go,
# a move alters one object, and only the last scene needs to be settled closely.
_START = 18, 1.0
_MOVE = 8, 1.0
_RESHAPING = 7, 0.5
_LAST = 12, 0.2
_LARGE_STARTS = 4  # of the guesses at a large object, the best are followed up
_PATCH = 0.15  # of the strongest object's volume × contrast, about what its corners hold
_OVERGROWTH = 3  # the most objects that are added at once
# The part of the solves after which no further line of search begins: to look for a rival of a
# crowded scene, and to mend one that is incomplete. Each takes about as long as the first.
_FOR_A_RIVAL = 1 / 3
_FOR_MENDING = 2 / 3


def _ranked(fits: Iterable[Fitted]) -> list[Fitted]:
    """The best first."""
    return sorted(fits, key=lambda fitted: fitted.score)


class Search:
    """The scenes that have been fitted, about a pixel image with the noise factor `pixel_noise`.

    The ranks share out each list of them, and end with the same result.

    Attributes:
        fits: All of them, the best first.
        trial: Solves a scene. The stages often ask for the same one in turn.
    """

    def __init__(
        self, problem: ShapeProblem, pixel_noise: float, progress: Callable[[Record], None]
    ) -> None:
        self._problem = problem
        self.trial = lru_cache(1)(partial(Trial, problem))
        self._pixel_noise = pixel_noise
        self._progress = progress
        self.fits: list[Fitted] = []
        self._plane = problem.body.dimension == 2
        self._moves = plane_moves if self._plane else solid_moves
        self.proposals = Proposals(problem, self._moves.round_outline, self._moves.distances)

    @property
    def best(self) -> Fitted:
        return self.fits[0]

    @property
    def _spent(self) -> float:
        """The part of the solves that has been used."""
        solves = sum(fitted.solves for fitted in self.fits)
        return solves / constants.MOST_SOLVES[self._problem.body.dimension]

    def _fit(
        self, scenes: Iterable[Scene], steps: int, enough: float = 1.0, rival: float = np.inf
    ) -> list[Fitted]:
        """Descend from each scene. Returns the fits, the best first."""

        def work(scene: Scene) -> Fitted:
            trial, solves = descend(self._problem, scene, steps, enough, rival=rival)
            return Fitted(trial.scene, trial.score, solves)

        found = _ranked(shared_out(self._problem.team, work, list(scenes)))
        self.fits = _ranked(self.fits + found)
        return found

    def _start(self, image: Grid, level: float, large: bool) -> list[Fitted]:
        """From the pixel image, read in several ways; and perhaps from single `large` objects."""
        guesses = (plane_guesses if self._plane else solid_guesses).Guesses(image)
        prior = self._problem.prior.level
        expected = partial(prior.expected, level)
        scenes = [Scene((), level), *guesses.starts(level, expected)]
        if large:
            rough = self._fit(guesses.large_objects(expected(level)), prior.first_steps)
            scenes += [fitted.scene for fitted in rough[:_LARGE_STARTS]]
        return self._fit(scenes, *_START)

    def _rearrange(self, fitted: Fitted) -> Fitted:
        """Add, drop and split objects for as long as that helps."""
        for _ in range(constants.ROUNDS):
            if self._spent > 1:
                break
            self._progress({"objects": len(self.best.scene.objects)})
            trial = self.trial(fitted.scene)
            scenes = [*self.proposals.additions(trial), *self._moves.rearrangements(trial)]
            found = self._fit(scenes, *_MOVE, rival=fitted.score)
            if not found or found[0].score > fitted.score - constants.WORTHWHILE:
                return _ranked([fitted, *found])[0]
            fitted = _ranked([found[0], *self._fit([found[0].scene], *_MOVE)])[0]
        return fitted

    def _fit_kinds(self, scenes: list[Scene]) -> list[Fitted]:
        """Their fits. The best that ran out of steps, as a new bend or corner does, is pursued."""
        fits = self._fit(scenes, *_RESHAPING, rival=self.best.score)
        unfinished = [one.scene for one in fits if one.solves > _RESHAPING[0]]
        return fits + self._fit(unfinished[:1], *_LAST, rival=self.best.score)

    def _recast(self, fitted: Fitted, old: Inclusion, name: str, kinds: Kinds) -> Fitted:
        """Try other `kinds` for the edge `name` of what has become of an `old` object."""
        scene = fitted.scene
        like = [one for one in scene.objects if one.sign == old.sign and name in one.edges]
        if not like:
            return fitted
        place = old.edges[name].position
        one = min(like, key=lambda one: np.linalg.norm(one.edges[name].position - place))
        others = [scene.swapped(one, one.with_edge(name, edge)) for edge in kinds(one.edges[name])]
        return _ranked([fitted, *self._fit_kinds(others)])[0]

    def _reshape(self, fitted: Fitted) -> None:
        """Let the evidence choose the kind of each outline in turn, the largest first."""
        for kinds in self._moves.RESHAPINGS:
            for one in sorted(fitted.scene.objects, key=lambda one: -one.region.area):
                for name in one.edges:
                    fitted = self._recast(fitted, one, name, kinds)

    def _reshape_unpatched(self) -> None:
        """Small objects may only patch an outline of the wrong kind, and hold it to that kind."""
        scene = self.best.scene
        covers = self.trial(scene).covers
        moments = {one: cover.volume * (1 - one.slack) for one, cover in covers.items()}
        chief = tuple(one for one in moments if moments[one] > _PATCH * max(moments.values()))
        if len(chief) < len(moments):
            self._reshape(self._fit([Scene(chief, scene.level)], *_MOVE)[0])

    def incomplete(self, trial: Trial) -> bool:
        """Whether it leaves much to the background field, or far more noise than pixels do."""
        explanation = trial.explanation
        noisy = explanation.noise_factor > constants.WORSE_THAN_PIXELS * max(self._pixel_noise, 1)
        return noisy or explanation.energy > constants.MOST_ENERGY

    def _overgrown(self, fitted: Fitted) -> Fitted:
        """With the best new objects, whatever their score, until it is no longer `incomplete`."""
        for _ in range(_OVERGROWTH):
            trial = self.trial(fitted.scene)
            scenes = list(self.proposals.additions(trial)) if self.incomplete(trial) else []
            if not scenes:
                break
            fitted = self._fit(scenes, *_START)[0]
        return fitted

    def _search_again(self, starts: list[Fitted]) -> None:
        """From the best scene if it is incomplete; and from a start with other kinds of object."""

        def needs_mending() -> bool:
            trial = self.trial(self.best.scene)
            return self._spent < _FOR_MENDING and self.incomplete(trial)

        if needs_mending():
            self._rearrange(self._overgrown(self.best))
        signs = [sorted(one.sign for one in start.scene.objects) for start in starts]
        others = [
            start for start, own in zip(starts, signs, strict=True) if own and own != signs[0]
        ]
        if needs_mending():
            self._rearrange(self._overgrown([*others, *starts[1:], *starts][0]))
        elif others and self._spent < _FOR_A_RIVAL and len(self.best.scene.objects) > 2:
            self._rearrange(others[0])

    def run(self, image: Grid, level: float, *, large: bool, thorough: bool) -> None:
        """The whole search, from a pixel image whose background has this `level`.

        Unless it is `thorough`, it only finds the level and a start for another pixel image.
        """
        starts = self._start(image, level, large)
        self._rearrange(starts[0])
        if not thorough:
            return
        self._search_again(starts)
        self._reshape(self.best)
        self._reshape_unpatched()
        shaped = self.best
        if self._rearrange(shaped).score < shaped.score - constants.WORTHWHILE:
            self._reshape(self.best)
        self._fit([self.best.scene], *_LAST)

    def consensus(self) -> Consensus:
        module = plane_consensus if self._plane else solid_consensus
        return module.Consensus(self._problem, self.fits)
