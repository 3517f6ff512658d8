"""A recording as images of Z, which rises with air, and what was wrong with its frames."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from eit_dolfinx.analysis import constants
from eit_dolfinx.analysis.signals import bridged
from eit_dolfinx.findings import Finding
from eit_dolfinx.imaging.time_difference.linear_map import spans

_LISTED = 5  # spans that a message names


@dataclass(frozen=True)
class Impedance:
    """Frame k is `amplitudes`[k] · `modes`. The modes are orthonormal, and NaN outside the body.

    Attributes:
        relative: Z is −δσ/σ, and not in a maker's own unit.
    """

    amplitudes: np.ndarray
    modes: np.ndarray
    relative: bool = True

    @cached_property
    def curve(self) -> np.ndarray:
        """The mean over the body in each frame; NaN in an empty one."""
        return self.means(self.amplitudes)

    def means(self, amplitudes: np.ndarray) -> np.ndarray:
        """Over the body, of the images of any amplitudes."""
        return (amplitudes @ np.nanmean(self.modes, axis=(1, 2))).astype(float)

    def images(self, amplitudes: np.ndarray) -> np.ndarray:
        return np.tensordot(amplitudes, self.modes, 1)

    def bridged(self, spoilt: np.ndarray) -> "Impedance":
        """With straight lines across the empty and the `spoilt` frames."""
        return replace(self, amplitudes=bridged(self.amplitudes, spoilt | np.isnan(self.curve)))


@dataclass(frozen=True)
class Clock:
    """The `times` of evenly spaced frames in s, and their `rate` a second; or their numbers."""

    times: np.ndarray
    rate: float | None

    @property
    def pace(self) -> float:
        """Frames a second, for the lengths of windows."""
        return self.rate or constants.ASSUMED_RATE

    def at(self, frames: np.ndarray | float) -> np.ndarray:
        """The times of frames, which need not be whole."""
        before = np.asarray(frames).astype(int)
        after = np.minimum(before + 1, len(self.times) - 1)
        return self.times[before] + (frames - before) * (self.times[after] - self.times[before])

    def spans(self, flags: np.ndarray) -> list[dict[str, float]]:
        return [{"start": start, "end": end} for start, end in self.times[spans(flags)].tolist()]

    def when(self, flags: np.ndarray) -> str:
        """The first few spans of flagged frames, in words."""
        runs = self.times[spans(flags)]
        form = "frames {:.0f} to {:.0f}" if self.rate is None else "{:.1f} to {:.1f} s"
        listed = ", ".join(form.format(*run) for run in runs[:_LISTED])
        return listed if len(runs) <= _LISTED else f"{listed} and {len(runs) - _LISTED} more times"


@dataclass(frozen=True)
class Trace:
    """What the analysis of breaths starts from, whether voltages or images were recorded.

    Attributes:
        moving, spiked: For each frame, whether there was movement, and whether it had wild values.
        loose: For each frame and electrode, whether that was loose.
        findings: What else was found amiss.
    """

    impedance: Impedance
    clock: Clock
    moving: np.ndarray
    spiked: np.ndarray
    loose: np.ndarray
    findings: list[Finding] = field(default_factory=list)

    def mirrored(self) -> "Trace":
        """With right and left exchanged."""
        modes = np.ascontiguousarray(self.impedance.modes[..., ::-1])
        return replace(self, impedance=replace(self.impedance, modes=modes))

    def faults(self) -> list[Finding]:
        """The spans that are spoilt."""
        when = self.clock.when
        unused = "It is left out of those frames."
        notes = [
            ("loose_electrode", f"Electrode {number} was loose: {when(flags)}.", unused)
            for number, flags in enumerate(self.loose.T, 1)
            if flags.any()
        ]
        if self.spiked.any():
            problem = f"Some values were wild: {when(self.spiked)}."
            notes.append(("spoilt_values", problem, "They are left out."))
        if self.moving.any():
            cure = "Breaths in those spans are kept out of the averages."
            notes.append(("movement", f"There was movement: {when(self.moving)}.", cure))
        if self.clock.rate is None:
            problem = "The data have no times, so breaths have no rate."
            notes.append(("no_rate", problem, "Give the frames a second with --rate."))
        return [Finding(*note, fault=False) for note in notes]
