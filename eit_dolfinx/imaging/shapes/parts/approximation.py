"""The error of the surrogate, measured by the approximation error method (Kaipio and Somersalo).

Scenes are drawn from the prior, and each is solved on the lattice and on a finer one. Most of the
gap only moves the scene's own outlines a little. The rest could pass for other objects, and that is
what the error model must allow for. It lies where the scene's signal does and grows with it, so it
is pooled over the samples as one ratio to the signal, and not as one covariance of the voltages.
"""

import numpy as np
import scipy.sparse as sp

from eit_dolfinx.cache.results import kept
from eit_dolfinx.geometry.lattice import Lattice, finer
from eit_dolfinx.imaging.shapes.parts.cover import Cover, changes_of
from eit_dolfinx.imaging.shapes.parts.draws import draw_scene
from eit_dolfinx.imaging.shapes.parts.prior import ScenePrior
from eit_dolfinx.imaging.shapes.scenes import Inclusion, Scene
from eit_dolfinx.instrument.electrodes.uniform import with_typical_contacts
from eit_dolfinx.instrument.readings import voltage_scale
from eit_dolfinx.models.derived.linear_elements import Derivative, Network, Wiring
from eit_dolfinx.models.electrode import ElectrodeModel
from eit_dolfinx.models.protocols import Protocol
from eit_dolfinx.parallel import shared_out

# By dimension. A sample in 3D takes as long as twenty in 2D, even on a lattice that is less fine.
_SAMPLES = {2: 16, 3: 6}
_FINER = {2: 2.0, 3: 1.5}
# The error is that which so many of the samples stay within. The rest mostly cover an electrode,
# which has a block of its own.
_MOST = 0.75
_FAINT = 0.05  # of a voltage; the error of a smaller signal is lost in the noise


class _Solver:
    """Solves scenes on one `lattice`, in a background of 1 S/m."""

    def __init__(self, wiring: Wiring, lattice: Lattice, resistance: np.ndarray | None) -> None:
        self._lattice = lattice
        self._network = Network(wiring, lattice, 1.0, resistance)
        self._merge = sp.csc_array(self._network.merge)
        self.uniform, _ = self._solved([])

    def _cover(self, one: Inclusion) -> Cover:
        return Cover(self._lattice, self._merge, one)

    def _solved(self, covers: list[Cover]) -> tuple[np.ndarray, Derivative]:
        background = np.ones(self._merge.shape[0])
        return self._network.solve(np.prod([background, *(one.factors for one in covers)], axis=0))

    def draw(self, prior: ScenePrior, seed: int) -> Scene:
        """One that has objects."""
        random = np.random.default_rng(seed)
        scene = Scene((), 1.0)
        while not scene.objects:
            scene = draw_scene(prior, lambda one: self._cover(one).volume, random)
        return scene

    def change(self, scene: Scene) -> np.ndarray:
        """Of the resistance matrix, from that of the `uniform` body."""
        return self._solved(list(map(self._cover, scene.objects)))[0] - self.uniform

    def change_and_rates(self, scene: Scene) -> tuple[np.ndarray, np.ndarray]:
        """That, and its derivatives by the scene's parameters."""
        covers = list(map(self._cover, scene.objects))
        resistance, derivative = self._solved(covers)
        return resistance - self.uniform, derivative(changes_of(covers, self._merge))


@kept
def _sampled(
    wiring: Wiring, protocol: Protocol, lattice: Lattice, prior: ScenePrior, seeds: range
) -> list[float]:
    """For each seed's scene, the root mean square of what its parameters leave of gap ÷ signal."""
    accurate = _Solver(wiring, finer(lattice, _FINER[prior.body.dimension]), None)
    quick = _Solver(wiring, lattice, accurate.uniform)
    errors = []
    for seed in seeds:
        scene = quick.draw(prior, seed)
        change, rates = quick.change_and_rates(scene)
        scale = voltage_scale(protocol.read(quick.uniform + change))
        signal = np.hypot(np.minimum(np.abs(protocol.read(change)), scale), _FAINT * scale)
        gap = protocol.read(accurate.change(scene) - change) / signal
        jacobian = (protocol.read(rates) / signal).T
        left = gap - jacobian @ np.linalg.lstsq(jacobian, gap, rcond=1e-6)[0]
        errors.append(float(np.sqrt(np.mean(left**2))))
    return errors


def surrogate_error(model: ElectrodeModel, lattice: Lattice, prior: ScenePrior) -> float:
    """As a part of each measurement's signal; collective.

    It is measured with typical contacts, so that all frames of a case share the samples.
    """
    dimension = prior.body.dimension
    wiring = Wiring.of(with_typical_contacts(model, 1.0))
    comm = model.space.comm
    count = _SAMPLES[dimension]
    batches = [range(first, count, comm.size) for first in range(min(count, comm.size))]
    errors = shared_out(
        comm, lambda seeds: _sampled(wiring, model.protocol, lattice, prior, seeds), batches
    )
    # Linear elements err as the square of their size, so the finer lattice has some error left.
    return float(np.quantile(np.concatenate(errors), _MOST)) / (1 - _FINER[dimension] ** -2)
