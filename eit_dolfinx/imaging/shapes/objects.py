"""Objects with outlines, found from a pixel image and fitted to the data."""

from collections.abc import Callable, Iterator

import numpy as np

from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.found import FoundObject
from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.grid import Grid
from eit_dolfinx.imaging.shapes.problem import ShapeProblem, Trial
from eit_dolfinx.imaging.shapes.scenes import Scene, counterpart
from eit_dolfinx.imaging.shapes.search import Search
from eit_dolfinx.imaging.shapes.spread import error_bars
from eit_dolfinx.inverse.driver import Record


def _differ(one: Scene, other: Scene) -> bool:
    """Whether either has an object that the other lacks."""
    return any(
        counterpart(second, own.region, own.sign) is None
        for first, second in ((one, other), (other, one))
        for own in first.objects
    )


class Objects:
    """The search about a pixel `image`, whose background is σ⁰ × `level`; collective.

    `large` and `thorough` are as in `Search.run`.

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
        large: bool,
        thorough: bool,
    ) -> None:
        search = Search(problem, progress)
        search.run(image, level, large=large, thorough=thorough)
        self._problem = problem
        self._trial = Trial(problem, search.best.scene)
        self._consensus = search.consensus()
        self.level = self._trial.scene.level
        self.energy = self._trial.explanation.energy

    def background_level(self, of_image: float) -> float:
        """The best estimate of it, given the pixel image's."""
        if not self._problem.prior.level.movable:
            return of_image
        return self._problem.model.background_level(self.level, of_image)

    def factors(self, points: np.ndarray) -> np.ndarray:
        """σ/σ⁰ of the best scene at points (…, dimension)."""
        flat = points.reshape(-1, points.shape[-1])
        factors = np.full(len(flat), self.level)
        for one in self._trial.scene.objects:
            factors[one.contains(flat)] *= one.ratio
        return factors.reshape(points.shape[:-1])

    def described(self, *, uncertainty: bool) -> list[FoundObject]:
        """The objects that are reported, largest first."""
        entries = self._consensus.objects(self._problem.background)
        if not uncertainty:
            return [found for found, _, _ in entries]
        return [
            found | error_bars(found, region, edge, self._trial, self._consensus)
            for found, region, edge in entries
        ]

    def doubts(self, pixel_noise: float) -> Iterator[Finding]:
        """Why the objects may be wrong, given the noise factor of the pixel image."""
        best = self._trial.scene
        explanation = self._trial.explanation
        share = sum(weight for weight, scene in self._consensus.plausible if _differ(scene, best))
        if share > constants.DOUBTFUL_SHARE:
            problem = (
                "Other objects explain the data nearly as well: "
                f"they have {share:.0%} of the weight."
            )
            cure = "More electrodes or a reference would tell."
            yield Finding("ambiguous_objects", problem, cure, fault=False)

        count = len(best.objects)
        values = len(explanation.components)
        if constants.VALUES_AN_OBJECT * (count + 1) > values:
            objects = "1 object" if count == 1 else f"{count} objects"
            problem = f"The data hold only {values} independent values, which is few for {objects}."
            cure = "Others may be merged with them or missed."
            yield Finding("few_data", problem, cure, fault=False)

        noisy = explanation.noise_factor > constants.WORSE_THAN_PIXELS * max(pixel_noise, 1)
        if noisy or self.energy > constants.MOST_ENERGY:
            problem = (
                "Uniform objects on a uniform background do not explain all that the image shows."
            )
            cure = "Trust the image before the outlines."
            yield Finding("incomplete_objects", problem, cure, fault=False)

        filled = sum(cover.volume for cover in self._trial.covers.values())
        much = filled > constants.MUCH_OF_THE_BODY * self._problem.body.volume
        if much or self._consensus.wall_share(best) > constants.MUCH_OF_THE_WALL:
            yield from self._problem.prior.level.large_object_doubts
