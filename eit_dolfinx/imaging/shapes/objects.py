"""Objects with outlines, found from a pixel image and fitted to the data."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.found import Alternative, FoundObject
from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.descent import Reported, Weighted
from eit_dolfinx.imaging.shapes.explanations import dissenting, share
from eit_dolfinx.imaging.shapes.grid import Grid
from eit_dolfinx.imaging.shapes.problem import ShapeProblem, Trial
from eit_dolfinx.imaging.shapes.search import Search
from eit_dolfinx.imaging.shapes.spread import error_bars
from eit_dolfinx.imaging.summary import Summary
from eit_dolfinx.inverse.history import Record


class Objects:
    """The search about a pixel `image`, whose background is σ⁰ × `level`; collective.

    `pixel_noise`, `large` and `thorough` are as in `Search`.

    Attributes:
        level: That of the best scene.
        energy: The mean of (log σ)² that it leaves to the background field.
    """

    def __init__(
        self,
        problem: ShapeProblem,
        image: Grid,
        level: float,
        progress: Callable[[Record], None],
        *,
        pixel_noise: float,
        large: bool,
        thorough: bool,
    ) -> None:
        search = Search(problem, pixel_noise, progress)
        search.run(image, level, large=large, thorough=thorough)
        self._problem = problem
        self._trial = search.trial(search.best.scene)
        self._incomplete = search.incomplete(self._trial)
        self._proposals = search.proposals
        self._consensus = search.consensus()
        self.level = self._trial.scene.level
        self.energy = self._trial.explanation.energy

    @cached_property
    def _reported(self) -> list[Reported]:
        return self._consensus.objects(self._consensus.plausible)

    @cached_property
    def _dissenting(self) -> list[Weighted]:
        return dissenting(self._consensus, self._reported)

    def background_level(self, of_image: float, *, reported: bool) -> float:
        """The best estimate of it, given the pixel image's.

        A core and a lining of the other kind may be about as likely, on quite different levels.
        Objects that are `reported` need their own; otherwise the image decides between the two.
        """
        if not self._problem.prior.level.movable:
            return of_image
        if reported:
            return self.level
        scenes = self._consensus.plausible
        levels = [one.level for weight, one in scenes if weight > constants.RIVAL * scenes[0][0]]
        return min(levels, key=lambda level: abs(np.log(level / of_image)))

    def factors(self, points: np.ndarray) -> np.ndarray:
        """σ/σ⁰ of the best scene at points (…, dimension)."""
        flat = points.reshape(-1, points.shape[-1])
        factors = np.full(len(flat), self.level)
        for one in self._trial.scene.objects:
            factors[one.contains(flat)] *= one.ratio
        return factors.reshape(points.shape[:-1])

    def _with_error_bars(self, objects: list[Reported], scenes: Weighted) -> list[FoundObject]:
        """About the best of the `scenes` from which the `objects` come."""
        trial = Trial(self._problem, scenes[0][1])
        return [one.found | error_bars(one, trial, scenes, self._consensus) for one in objects]

    def described(self, *, uncertainty: bool) -> Summary:
        """The `objects` that are reported, and any `alternatives` to them."""

        def listed(objects: list[Reported], scenes: Weighted) -> list[FoundObject]:
            if uncertainty:
                return self._with_error_bars(objects, scenes)
            return [one.found for one in objects]

        def alternative(scenes: Weighted) -> Alternative:
            _, best = scenes[0]
            objects = listed(self._consensus.objects(scenes), scenes)
            factor = best.level / self.level
            return Alternative(share=share(scenes), background_factor=factor, objects=objects)

        summary = Summary(objects=listed(self._reported, self._consensus.plausible))
        chief = self._dissenting[: constants.MOST_ALTERNATIVES]
        alternatives = [alternative(one) for one in chief if share(one) >= constants.LISTED_SHARE]
        if alternatives:
            summary["alternatives"] = alternatives
        return summary

    def doubts(self) -> Iterator[Finding]:
        """Why the objects may be wrong."""
        best = self._trial.scene
        dissent = sum(map(share, self._dissenting))
        if dissent > constants.DOUBTFUL_SHARE:
            problem = (
                "Other objects explain the data nearly as well: "
                f"they have {dissent:.0%} of the weight."
            )
            cure = "More electrodes or a reference would tell."
            yield Finding("ambiguous_objects", problem, cure, fault=False)

        unseen = self._proposals.unseen(self._trial)
        if unseen.share > constants.UNSEEN_SHARE:
            place = ", ".join(f"{value:.2g}" for value in unseen.place)
            problem = f"The data are too few to rule out a further object, as at ({place}) m."
            cure = "More electrodes would tell, above all near that place."
            yield Finding("few_data", problem, cure, fault=False)

        if self._incomplete:
            problem = (
                "Uniform objects on a uniform background do not explain all that the image shows."
            )
            cure = "Trust the image before the outlines."
            yield Finding("incomplete_objects", problem, cure, fault=False)

        filled = sum(cover.volume for cover in self._trial.covers.values())
        much = filled > constants.MUCH_OF_THE_BODY * self._problem.body.volume
        if much or self._consensus.wall_share(best) > constants.MUCH_OF_THE_WALL:
            yield from self._problem.prior.level.large_object_doubts(self.level)
