"""Objects with outlines, found from a pixel image and fitted to the data."""

from collections.abc import Callable, Iterator

import numpy as np
import shapely

from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.shapes import consensus, constants
from eit_dolfinx.imaging.shapes.guesses import Picture
from eit_dolfinx.imaging.shapes.likelihood import Likelihood, Trial
from eit_dolfinx.imaging.shapes.scenes import Scene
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
        search.run(Picture(point), level, large=large, thorough=thorough)
        self._trial = trial = Trial(likelihood, search.best.scene)
        self._body = consensus.body_region(likelihood.lattice)
        self._plausible = consensus.plausible(search.outcomes, self._body)
        self.level, self.energy = trial.scene.level, trial.clutter.energy(trial.excess, trial.errors.alpha)

    def factors(self, points: np.ndarray) -> np.ndarray:
        """σ/σ⁰ of the best explanation at points (…, 2)."""
        factors = np.full(points.shape[:-1], self.level)
        for one in self._trial.scene.objects:
            factors[shapely.contains_xy(one.region, points[..., 0], points[..., 1])] *= one.ratio
        return factors

    def described(self, *, uncertainty: bool) -> list[FoundObject]:
        """The objects on which most explanations agree, largest first."""
        fit = self._likelihood.fit
        objects = consensus.agreed_objects(
            self._plausible, self._body, self._likelihood.length, fit.model.space.mean(fit.background)
        )
        return (
            [found | error_bars(found, self._trial, self._plausible, self._body) for found in objects]
            if uncertainty
            else objects
        )

    def _other_objects(self, scene: Scene) -> bool:
        pairs = (scene, self._trial.scene), (self._trial.scene, scene)
        return any(consensus.counterpart(b, one.region, one.sign) is None for a, b in pairs for one in a.objects)

    def doubts(self, pixel_noise: float) -> Iterator[Finding]:
        """Why the objects may be wrong, given the noise factor of the pixel image."""
        trial, likelihood = self._trial, self._likelihood
        count, values = len(trial.scene.objects), len(trial.residual)
        share = sum(weight for weight, scene in self._plausible if self._other_objects(scene))
        if share > constants.DOUBTFUL_SHARE:
            problem = f"Other objects explain the data nearly as well: they have {share:.0%} of the weight."
            yield Finding("ambiguous_objects", problem, "More electrodes or a reference would tell.", fault=False)
        if constants.VALUES_AN_OBJECT * (count + 1) > values:
            problem = (
                f"The data hold only {values} independent values, which is few for {count} object{'s' * (count != 1)}."
            )
            yield Finding("few_data", problem, "Others may be merged with them or missed.", fault=False)
        if self.energy > constants.MOST_ENERGY or trial.errors.noise_factor > constants.WORSE_THAN_PIXELS * max(
            pixel_noise, 1
        ):
            problem = "Uniform objects on a uniform background do not explain all that the image shows."
            yield Finding("incomplete_objects", problem, "Trust the image before the outlines.", fault=False)
        wall = self._body.exterior.buffer(0.02 * likelihood.length) if self._body.geom_type == "Polygon" else self._body
        covered = sum(one.region.intersection(wall).area for one in trial.scene.objects) / wall.area
        if not likelihood.anchored and (
            covered > 0.25 or sum(c.volume for c in trial.covers.values()) > 0.5 * likelihood.volume
        ):
            problem = (
                "Without a reference the data cannot tell which large region is the background and which the object."
            )
            yield Finding("ambiguous_background", problem, "Give a reference or the background.", fault=False)
