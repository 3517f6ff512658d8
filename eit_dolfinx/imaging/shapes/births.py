"""Where one more object would explain most of what a scene leaves."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from eit_dolfinx.imaging.shapes import constants
from eit_dolfinx.imaging.shapes.likelihood import Likelihood, Trial
from eit_dolfinx.imaging.shapes.outlines import Outline
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene, joined

# By dimension, in half-widths: the spacing of the places, the radius of a bump, and the least and
# most of a new object.
_SPACING = {2: 0.09, 3: 0.18}
_BUMP = {2: 0.1, 3: 0.2}
_RADII = {2: (0.07, 0.2), 3: (0.1, 0.3)}
# Of a perfect insulator and conductor, over their volume.
_MOMENTS = {2: {-1: 2.0, 1: 2.0}, 3: {-1: 1.5, 1: 3.0}}


class Nursery:
    """Places where an object may be born, each with a bump of unit integral.

    Args:
        newborn: Makes a round outline from its place and radius.
        room: The distance from an object to each of some places.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        newborn: Callable[[np.ndarray, float], Outline],
        room: Callable[[Inclusion, np.ndarray], np.ndarray],
    ) -> None:
        lattice = likelihood.lattice
        length = likelihood.length
        self._newborn = newborn
        self._room = room
        spacing, bump = (length * sizes[likelihood.dimension] for sizes in (_SPACING, _BUMP))
        _, first = np.unique(np.round(lattice.centres / spacing + 0.01), axis=0, return_index=True)
        self.places = lattice.centres[first][likelihood.depth(lattice.centres[first]) > 0.07]
        near = KDTree(lattice.centres).sparse_distance_matrix(
            KDTree(self.places), bump, output_type="coo_matrix"
        )
        bumps = sp.csc_array((1 - (near.data / bump) ** 2, (near.row, near.col)), shape=near.shape)
        self.bumps = sp.csc_array(
            likelihood.sketch.merge @ bumps / (lattice.volumes @ bumps + 1e-300)
        )

    def births(self, trial: Trial) -> Iterator[Scene]:
        """With one more disc or ball, at the few best places."""
        scene = trial.scene
        model = trial.quadratic
        length = trial.likelihood.length
        dimension = self.places.shape[1]
        if len(scene.objects) >= constants.MOST_OBJECTS or len(self.places) == 0:
            return
        responses = trial.response(self.bumps)
        weighted = responses * trial.weights[:, None]
        # The other objects would give way.
        weighted -= (
            model.jacobian
            @ np.linalg.solve(model.normal, model.jacobian.T @ weighted)
            * trial.weights[:, None]
        )
        size = np.sum(weighted * responses, axis=0).clip(1e-300)
        moment = trial.residual @ weighted / size
        rooms = np.reshape(
            [self._room(one, self.places) for one in scene.objects], (-1, len(self.places))
        )
        free = rooms.min(axis=0, initial=np.inf) > 0.08 * length
        for sign, strength in _MOMENTS[dimension].items():
            radius = (np.abs(moment) / (strength * trial.likelihood.ball)) ** (
                1 / dimension
            ) / length
            gain = (
                moment**2 * size * (np.sign(moment) == sign) * (radius > constants.SMALLEST) * free
            )
            for _ in range(2):
                if gain[best := gain.argmax()] < constants.NEEDED / 2:
                    break
                outline = self._newborn(
                    self.places[best], length * float(np.clip(radius[best], *_RADII[dimension]))
                )
                yield Scene(
                    joined([*scene.objects, Inclusion(outline, sign, constants.STRONG)]),
                    scene.level,
                )
                apart = np.linalg.norm(self.places - self.places[best], axis=1) > 0.4 * length
                gain *= apart & (gain > gain[best] / 3)
