"""The difference between two frequencies of one recording, which needs no empty reference."""

from dataclasses import replace

import numpy as np

from eit_dolfinx.errors import InputError, check_number
from eit_dolfinx.instrument.electrodes.uniform import typical_ratio
from eit_dolfinx.instrument.pairs import against_mean
from eit_dolfinx.models.data.recording import Recording

SAME_FREQUENCY = 0.01  # relative; a measured frequency wavers a little


def _dispersion(data: Recording, other: Recording) -> complex:
    """The typical ratio of the voltages at two frequencies, which is the background's."""
    own = data.mean().voltage[0]
    others = other.mean().voltage[0]
    common = np.isfinite(own + others) & (others != 0)
    if not common.any():
        raise InputError("The two frequencies have no measurement in common.")
    return typical_ratio(data.protocol[common], own[common], others[common])


def between(
    recording: Recording, frequency: float | None, reference_frequency: float
) -> tuple[Recording, Recording]:
    """The frames at `frequency`, and those at the other as their reference, in Hz.

    The reference is scaled as the background is. Of two frequencies, `frequency` may be left out.
    """
    check_number("The reference frequency", reference_frequency, above=0)
    other = recording.at_frequency(reference_frequency)
    assert recording.frequency is not None and other.frequency is not None
    rest = ~np.isin(recording.frequency, other.frequency)
    if not rest.any() or abs((frequency or 0) / reference_frequency - 1) <= SAME_FREQUENCY:
        raise InputError(
            "A frequency difference needs data at two frequencies, and these are the same."
        )
    data = recording.frame(rest).at_frequency(frequency)
    factor = _dispersion(data, other)
    std = None if other.std is None else other.std * abs(factor)
    scaled = replace(other, voltage=other.voltage * factor, std=std)
    reference = scaled.mean()
    if data.frames == scaled.frames > 1:
        # Each frame is set against its own sweep, so that what changes at both frequencies alike
        # drops out.
        data = against_mean(data, scaled)
    return data, reference
