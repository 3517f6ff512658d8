"""A series in which each frame has a reference of its own."""

import numpy as np

from eit_dolfinx.errors import InputError, counted
from eit_dolfinx.instrument.electrodes.uniform import away_from_drive
from eit_dolfinx.instrument.readings import small_voltage
from eit_dolfinx.models.data.recording import Recording


def check_pairs(data: Recording, reference: object) -> None:
    """Refuse a reference that has not one frame for each of the data's."""
    frames = reference.frames if isinstance(reference, Recording) else 0
    if frames != data.frames or frames == 1:
        given = counted(frames, "frame") if frames else "none"
        raise InputError(
            f"Pairs need a series and a reference of as many frames, but the data have "
            f"{counted(data.frames, 'frame')} and the reference has {given}. "
            "Give such a file as the reference, or leave out paired."
        )


def levels(reference: Recording) -> np.ndarray:
    """For each frame, its conductivity over that of the mean frame; complex if the voltages are."""
    mean = reference.mean().voltage[0]
    rows = away_from_drive(reference.protocol) & np.isfinite(mean)
    rows &= np.abs(mean) >= np.median(np.abs(mean[rows]))
    ratios = np.ma.masked_invalid(reference.voltage[:, rows] / mean[rows])
    typical = np.ma.median(ratios.real, axis=1).filled(1.0)
    if np.iscomplexobj(ratios):
        typical = typical + 1j * np.ma.median(ratios.imag, axis=1).filled(0.0)
    return 1 / np.where(typical == 0, 1, typical)


def against_mean(data: Recording, reference: Recording) -> Recording:
    """Frames that differ from the mean reference by the same change of σ as each from its own.

    A change of the voltages goes as δσ/σ². Taking it relative to the frame's own reference removes
    one factor of σ, with any drift of the gains; its level removes the other.
    """
    reference = reference.matching(data.protocol)
    mean = reference.mean().voltage
    own = reference.voltage
    level = levels(reference)[:, None]
    # Voltages that are near zero borrow the typical ratio.
    small = small_voltage(mean[np.isfinite(mean)]) / np.abs(level)
    ratio = (mean * own.conj() + level * small**2) / (np.abs(own) ** 2 + small**2)
    return data.with_values(mean + (data.voltage - own) * ratio * np.abs(level))
