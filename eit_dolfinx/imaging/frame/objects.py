"""Objects with outlines, found from a pixel image and fitted to the data."""

from collections.abc import Callable, Iterator

import numpy as np

from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.likelihood import Likelihood, Trial
from eit_dolfinx.imaging.shapes.scenes import Scene, counterpart
from eit_dolfinx.imaging.shapes.search import Search
from eit_dolfinx.imaging.shapes.spread import error_bars
from eit_dolfinx.imaging.summary import FoundObject
from eit_dolfinx.inverse.driver import Record
from eit_dolfinx.inverse.objective import Point


class Objects:
    """The search about the pixel image `point`, whose background is σ⁰ × `level`; collective.

    Attributes:
        level: That of the best explanation.
        energy: The mean of (log σ)² that it leaves to clutter.
    """

    def __init__(
        self,
        point: Point,
        level: float,
        progress: Callable[[Record], None],
        *,
        referenced: bool,
        large: bool,
        thorough: bool,
    ) -> None:
        self._likelihood = likelihood = Likelihood(point, referenced)
        search = Search(likelihood, progress)
        search.run(point, level, large=large, thorough=thorough)
        self._trial = trial = Trial(likelihood, search.best.scene)
        self._consensus = search.consensus()
        self.level = trial.scene.level
        self.energy = trial.energy

    def factors(self, points: np.ndarray) -> np.ndarray:
        """σ/σ⁰ of the best explanation at points (…, dimension)."""
        flat = points.reshape(-1, points.shape[-1])
        factors = np.full(len(flat), self.level)
        for one in self._trial.scene.objects:
            factors[one.contains(flat)] *= one.ratio
        return factors.reshape(points.shape[:-1])

    def described(self, *, uncertainty: bool) -> list[FoundObject]:
        """The objects that are reported, largest first."""
        fit = self._likelihood.fit
        entries = self._consensus.objects(fit.model.space.mean(fit.background))
        if not uncertainty:
            return [found for found, _, _ in entries]
        return [
            found | error_bars(found, region, edge, self._trial, self._consensus)
            for found, region, edge in entries
        ]

    def _other_objects(self, scene: Scene) -> bool:
        pairs = (scene, self._trial.scene), (self._trial.scene, scene)
        return any(
            counterpart(b, one.region, one.sign) is None for a, b in pairs for one in a.objects
        )

    def doubts(self, pixel_noise: float) -> Iterator[Finding]:
        """Why the objects may be wrong, given the noise factor of the pixel image."""
        trial = self._trial
        likelihood = self._likelihood
        count = len(trial.scene.objects)
        values = len(trial.residual)
        share = sum(
            weight for weight, scene in self._consensus.plausible if self._other_objects(scene)
        )
        if share > constants.DOUBTFUL_SHARE:
            problem = (
                "Other objects explain the data nearly as well: "
                f"they have {share:.0%} of the weight."
            )
            yield Finding(
                "ambiguous_objects",
                problem,
                "More electrodes or a reference would tell.",
                fault=False,
            )
        if constants.VALUES_AN_OBJECT * (count + 1) > values:
            problem = (
                f"The data hold only {values} independent values, "
                f"which is few for {count} object{'s' * (count != 1)}."
            )
            yield Finding(
                "few_data", problem, "Others may be merged with them or missed.", fault=False
            )
        if (
            self.energy > constants.MOST_ENERGY
            or trial.errors.noise_factor > constants.WORSE_THAN_PIXELS * max(pixel_noise, 1)
        ):
            problem = (
                "Uniform objects on a uniform background do not explain all that the image shows."
            )
            yield Finding(
                "incomplete_objects", problem, "Trust the image before the outlines.", fault=False
            )
        covered = self._consensus.wall_share(trial.scene)
        if not likelihood.anchored and (
            covered > 0.25 or sum(c.volume for c in trial.covers.values()) > 0.5 * likelihood.volume
        ):
            problem = (
                "Without a reference the data cannot tell which large region is the background "
                "and which the object."
            )
            yield Finding(
                "ambiguous_background", problem, "Give a reference or the background.", fault=False
            )
