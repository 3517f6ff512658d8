"""The difference between two frequencies of one recording, which needs no empty reference."""

from dataclasses import replace

import numpy as np

from eit_dolfinx.errors import InputError, check_number
from eit_dolfinx.models.recording import Recording


def _dispersion(data: Recording, reference: Recording) -> complex:
    """The typical ratio of the larger voltages, away from the contacts if that leaves enough."""
    later = data.mean().voltage[0]
    earlier = reference.mean().voltage[0]
    rows = np.isfinite(later + earlier) & (earlier != 0)
    if not rows.any():
        raise InputError("The two frequencies have no measurement in common.")
    away = rows & ~data.protocol.touches_drive
    rows = away if away.sum() > rows.sum() / 4 else rows
    ratios = later[rows] / earlier[rows]
    ratios = ratios[np.abs(earlier[rows]) >= np.median(np.abs(earlier[rows]))]
    return (
        np.median(ratios.real) + 1j * np.median(ratios.imag)
        if np.iscomplexobj(ratios)
        else np.median(ratios)
    )


def between(
    recording: Recording, frequency: float | None, reference_frequency: float
) -> tuple[Recording, Recording]:
    """The frames at `frequency`, and a reference for them: those at the other, scaled as the
    background is.

    Of two frequencies, `frequency` may be left out.
    """
    earlier = recording.at_frequency(
        check_number("The reference frequency", reference_frequency, above=0)
    )
    assert recording.frequency is not None and earlier.frequency is not None
    others = ~np.isin(recording.frequency, earlier.frequency)
    if not others.any() or abs((frequency or 0) / reference_frequency - 1) <= 0.01:
        raise InputError(
            "A frequency difference needs data at two frequencies, and these are the same."
        )
    data = recording.frame(others).at_frequency(frequency)
    factor = _dispersion(data, earlier)
    scaled = replace(
        earlier,
        voltage=earlier.voltage * factor,
        std=None if earlier.std is None else earlier.std * abs(factor),
    )
    reference = scaled.mean()
    if data.frames == scaled.frames > 1:
        # Each frame is set against its own sweep, so that what changes at both frequencies alike
        # drops out.
        data = data.with_values(data.voltage - scaled.voltage + reference.voltage)
    return data, reference
