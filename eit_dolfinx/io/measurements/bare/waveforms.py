"""Telling a converter's raw samples from voltages, which are the amplitudes of such waves."""

from collections.abc import Collection

import numpy as np

from eit_dolfinx.errors import InputError

_FEWEST = 16  # samples in which a wave shows
_WINDOW = 64  # samples: a stretch that mostly lies within one measurement
_MOST_LINES = 2000
_PURE = 0.85  # of the power, within two bins of one frequency
_MOST_VALUES = 2**20


def _is_wave(lines: np.ndarray) -> bool:
    """Whether the rows all swing at one frequency, for two periods or more."""
    if lines.shape[1] < _FEWEST or not len(lines):
        return False
    lines = np.nan_to_num(lines[:: 1 + len(lines) // _MOST_LINES])
    swings = (lines - lines.mean(axis=1, keepdims=True)) * np.hanning(lines.shape[1])
    power = np.abs(np.fft.rfft(swings)) ** 2
    shares = np.mean(power / (power.sum(axis=1, keepdims=True) + 1e-300), axis=0)
    peak = int(shares.argmax())
    # Columns that alternate, as amplitudes and angles do, are faster than any sampled wave.
    return 2 <= peak < 0.4 * lines.shape[1] and shares[peak - 2 : peak + 3].sum() > _PURE


def _swings(lines: np.ndarray) -> bool:
    """Whether they differ by their swings, about one level. Breaths swing about unlike voltages."""
    return len(lines) < 2 or np.nanstd(np.nanmean(lines, axis=1)) < np.nanmean(
        np.nanstd(lines, axis=1)
    )


def check_waveforms(values: np.ndarray, lengths: Collection[int]) -> None:
    """Refuse an array whose rows or columns are waves, unless they are frames of these `lengths`.

    Trigonometric currents make a frame look like one.
    """
    if np.iscomplexobj(values):
        return
    for lines in (values, values.T):
        if lines.shape[1] in lengths and len(lines) not in lengths:
            continue
        lines = lines[:, : max(_MOST_VALUES // len(lines), _WINDOW)]
        stretches = lines[:, : lines.shape[1] // _WINDOW * _WINDOW].reshape(-1, _WINDOW)
        if (_is_wave(lines) or _is_wave(stretches)) and _swings(lines):
            raise InputError(
                "its numbers swing like a sine wave, so they seem to be raw waveforms and not "
                "voltages. Demodulate them, and save one amplitude for each measurement, with its "
                "sign or its phase."
            )
