"""One more object: where it would explain most of what a scene leaves, and where it could hide."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree
from scipy.special import softmax

from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.outlines import Outline
from eit_dolfinx.imaging.shapes.parts.prior import odds_on_more
from eit_dolfinx.imaging.shapes.problem import ShapeProblem, Trial
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene, joined

# Lengths are in half-widths, and by dimension where they differ.
_SPACING = {2: 0.09, 3: 0.18}  # of the places
_BUMP = {2: 0.1, 3: 0.2}  # the radius of the test bump at each
_RADII = {2: (0.07, 0.2), 3: (0.1, 0.3)}  # the least and the greatest of a new object
_FROM_THE_WALL = 0.07
_FROM_OBJECTS = 0.08
_APART = 0.4  # two proposals of one kind
# The polarisation of a perfect insulator (−1) and of a perfect conductor (1), over their volume.
_POLARISATIONS = {2: {-1: 2.0, 1: 2.0}, 3: {-1: 1.5, 1: 3.0}}
_EACH_KIND = 2
_LEAST_GAIN = 5.0  # of a bump; a fitted object gains some more, and costs over 20
_SECOND_BEST = 1 / 3  # of the best one's gain, which a further proposal must have
_SIZES = np.linspace(-2.5, 2.5, 21)  # deviations of the radius, over which its prior is summed


class Unseen(NamedTuple):
    """The `share` of the weight that scenes with one more object would have, if the data showed no
    sign of it; and its likeliest `place`, in m.
    """

    share: float
    place: np.ndarray


class Proposals:
    """Places for a new object, each with a test bump of unit integral.

    Args:
        problem: What is fitted.
        round_outline: Makes a circle or a ball from its place and its radius.
        distances: Gives those from an object to each of some places.
    """

    def __init__(
        self,
        problem: ShapeProblem,
        round_outline: Callable[[np.ndarray, float], Outline],
        distances: Callable[[Inclusion, np.ndarray], np.ndarray],
    ) -> None:
        self._body = body = problem.body
        self._round_outline = round_outline
        self._distances = distances
        centres = problem.lattice.centres
        # The shift keeps the centres of a regular lattice off the edges of the boxes.
        boxes = np.round(centres / (body.length * _SPACING[body.dimension]) + 0.01)
        places = centres[np.unique(boxes, axis=0, return_index=True)[1]]
        self._places = places[problem.depth(places) > _FROM_THE_WALL]
        radius = body.length * _BUMP[body.dimension]
        near = KDTree(centres).sparse_distance_matrix(
            KDTree(self._places), radius, output_type="coo_matrix"
        )
        heights = 1 - (near.data / radius) ** 2
        bumps = sp.csc_array((heights, (near.row, near.col)), shape=near.shape)
        integrals = problem.lattice.volumes @ bumps + 1e-300
        self._bumps = sp.csc_array(problem.merge @ bumps / integrals)

    def _best_bumps(self, trial: Trial) -> tuple[np.ndarray, np.ndarray]:
        """At each place, the ∫ δ log σ that fits best, and the functional's curvature in that."""
        model = trial.quadratic
        weights = trial.explanation.weights[:, None]
        responses = trial.response(self._bumps)
        # The other objects would give way.
        given = np.linalg.solve(model.normal, model.jacobian.T @ (weights * responses))
        weighted = weights * (responses - model.jacobian @ given)
        curvature = np.sum(weighted * responses, axis=0).clip(1e-300)
        return trial.explanation.components @ weighted / curvature, curvature

    def additions(self, trial: Trial) -> Iterator[Scene]:
        """The trial's scene with one more disc or ball, at each of the few best places."""
        scene = trial.scene
        body = self._body
        if len(scene.objects) >= constants.MOST_OBJECTS or len(self._places) == 0:
            return
        moment, curvature = self._best_bumps(trial)
        gains = moment**2 * curvature
        for one in scene.objects:
            apart = self._distances(one, self._places) > _FROM_OBJECTS * body.length
            gains *= apart | (one.see_through & one.contains(self._places))
        for sign, polarisation in _POLARISATIONS[body.dimension].items():
            radii = body.radius(np.abs(moment) / polarisation)
            gain = gains * (np.sign(moment) == sign) * (radii > constants.SMALLEST)
            for _ in range(_EACH_KIND):
                best = gain.argmax()
                if gain[best] < _LEAST_GAIN:
                    break
                radius = body.length * float(np.clip(radii[best], *_RADII[body.dimension]))
                outline = self._round_outline(self._places[best], radius)
                added = Inclusion(outline, sign, constants.STRONG)
                yield Scene(joined([*scene.objects, added]), scene.level)
                gaps = np.linalg.norm(self._places - self._places[best], axis=1)
                gain *= (gaps > _APART * body.length) & (gain > _SECOND_BEST * gain[best])

    def unseen(self, trial: Trial) -> Unseen:
        """Whether the data could miss a further disc or ball, of extreme contrast.

        Once the other objects have given way, one of moment m raises the functional by c m² on
        average. Its evidence is the mean of exp(−c m²/2) over the prior of its place and its size.
        """
        body = self._body
        problem = trial.problem
        if len(self._places) == 0:
            return Unseen(0.0, body.centre)
        _, curvature = self._best_bumps(trial)
        room = problem.depth(self._places)
        for one in trial.scene.objects:
            gaps = self._distances(one, self._places) / body.length - constants.GAP
            room = np.minimum(room, gaps)

        radii = constants.USUAL_RADIUS * np.exp(constants.RADIUS_SPREAD * _SIZES)[:, None]
        of_size = softmax(-(_SIZES**2) / 2)[:, None] * np.exp(-problem.prior.smallness(radii) / 2)
        of_place = softmax([-problem.prior.places.cost(place) / 2 for place in self._places])
        chances = of_size * of_place * (radii < room)
        moments = np.multiply.outer(list(_POLARISATIONS[body.dimension].values()), body.ball(radii))
        evidence = np.sum(chances * np.exp(-curvature * moments**2 / 2).mean(axis=0), axis=0)
        tempered = float(evidence.sum()) ** (1 / constants.TEMPERATURE)
        odds = odds_on_more(trial.scene.objects) * tempered
        return Unseen(odds / (1 + odds), self._places[evidence.argmax()])
