"""The uniform body, against which raw voltages are first held."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from eit_dolfinx.instrument.constants import TYPICAL_CONTACT, VOLTAGE_MESH_ERROR
from eit_dolfinx.instrument.readings import voltage_scale
from eit_dolfinx.models.protocols import Protocol

if TYPE_CHECKING:  # the readers of files use the rest, and need no solver
    from eit_dolfinx.models.electrode import ElectrodeLinearisation, ElectrodeModel

_UNSEEN = 1e-2  # of a typical row of the protocol; a change that it sees less is left alone
_UNUSED = 1e-4  # of the most used pattern's power; the smoothest of 128 adjacent pairs has more
_PASSES = 5  # at most, since that damping also holds back a little of a huge change
_GROWN = 3.0  # times its predicted size: a voltage that errors alone cannot have made so large


def electrode_widths(model: ElectrodeModel) -> np.ndarray:
    """In m; in 3D, the side of a square of the same area."""
    return model.terminals.measures ** (1 / (model.space.mesh.topology.dim - 1))


def with_typical_contacts(model: ElectrodeModel, sigma: float) -> ElectrodeModel:
    """The model with the contact impedances that are assumed at this σ where nothing is known of
    them.
    """
    return model.using(contact_impedance=TYPICAL_CONTACT * electrode_widths(model) / sigma)


def nominal(
    model: ElectrodeModel, sigma: np.ndarray, *, own_contacts: bool = True
) -> ElectrodeLinearisation:
    """The model at σ, with typical contacts if it has none or they are not wanted."""
    if model.contact_impedance is None or not own_contacts:
        model = with_typical_contacts(model, model.space.mean(sigma))
    return model.linearise(sigma)


def away_from_drive(protocol: Protocol) -> np.ndarray:
    """The measurements that no contact changes much; or all, if those are few."""
    rows = ~protocol.touches_drive
    return rows if rows.sum() > len(rows) / 4 else np.ones_like(rows)


def typical_ratio(protocol: Protocol, voltage: np.ndarray, prediction: np.ndarray) -> float:
    """The median of voltage ÷ prediction over the larger voltages, of each part if it is complex.

    Driven channels are left out if enough others remain.
    """
    rows = away_from_drive(protocol)
    rows &= np.abs(prediction) >= np.median(np.abs(prediction[rows]))
    ratios = voltage[rows] / prediction[rows]
    if np.iscomplexobj(ratios):
        return np.median(ratios.real) + 1j * np.median(ratios.imag)
    return float(np.median(ratios))


def typical_resistance(resistance: np.ndarray) -> float:
    """Between an electrode and the last one, in Ω, from a resistance matrix."""
    return float(np.diag(resistance).mean())


def with_signs(magnitudes: np.ndarray, prediction: np.ndarray) -> np.ndarray:
    """Voltages that have lost their signs, with those of a `prediction`."""
    return np.abs(magnitudes) * np.where(prediction < 0, -1.0, 1.0)


def _even_patterns(protocol: Protocol) -> tuple[np.ndarray, float]:
    """The A for which a protocol sees all parts of X in A X A about as well, and how well.

    Of the matrix itself, adjacent pairs see the smoothest part only (π/L)² as well as the roughest.
    """
    parts = protocol.currents, protocol.channels
    units = np.vstack([part / np.linalg.norm(part, axis=1, keepdims=True) for part in parts])
    strength, directions = np.linalg.eigh(units[:, :-1].T @ units[:, :-1])
    evening = directions / np.sqrt(strength + _UNUSED * strength[-1]) @ directions.T
    of_currents, of_channels = (np.sum((part[:, :-1] @ evening) ** 2, axis=1) for part in parts)
    return evening, float(np.sqrt(np.mean(of_currents * of_channels)))


def nearest_resistance(
    protocol: Protocol, resistance: np.ndarray, voltage: np.ndarray
) -> np.ndarray:
    """`resistance`, changed as little as brings what `protocol` reads nearest to `voltage`."""
    design = protocol.design
    evening, typical_row = _even_patterns(protocol)

    def evened(matrix: np.ndarray) -> np.ndarray:
        return evening @ matrix.reshape(resistance.shape) @ evening

    operator = LinearOperator(
        (len(voltage), resistance.size),
        lambda change: design(evened(change)),
        lambda amounts: evened(design.transposed(amounts)).ravel(),
        dtype=float,
    )
    # Each voltage counts by its own size. Else the errors of those that are read at the drive, or
    # behind an insulator, would swamp all the small ones.
    predicted = protocol.read(resistance)
    scale = np.maximum(voltage_scale(predicted), np.abs(voltage) / _GROWN)
    possible = design.possible_times(1 / scale)
    gap = scale * ((voltage - predicted) / scale @ possible.T @ possible)
    for _ in range(_PASSES):
        change = lsqr(operator, gap, _UNSEEN * typical_row, 1e-9, 1e-9, iter_lim=2000)[0]
        resistance = resistance + evened(change)
        gap = gap - operator @ change
        if np.abs(gap / scale).max() < VOLTAGE_MESH_ERROR:
            break
    return resistance
