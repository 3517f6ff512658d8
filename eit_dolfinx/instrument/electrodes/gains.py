"""The ways in which an instrument departs from its protocol, as changes to the protocol or to the
voltages.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from eit_dolfinx.instrument.readings import small_voltage
from eit_dolfinx.models.design import distinct_rows
from eit_dolfinx.models.protocols import Protocol

GAINS = ("electrode_gains", "channel_gains", "source_gains")
_FEWEST_SERVED = 4  # measurements; a gain that serves fewer could explain anything


def memberships(numbers: np.ndarray) -> np.ndarray:
    """For each of the `numbers` that occur, which entries have it."""
    return numbers == np.unique(numbers)[:, None]


class Instrument:
    """The parameters of a device that runs `protocol`. Gains are logarithms, and ground is the
    current sink, or the mean potential if the drives are not pairs.

    electrode_gains: each electrode's potential is read against ground through an amplifier of its
    own.
    channel_gains: each channel has an amplifier of its own.
    source_gains: each electrode has a current source of its own.
    pattern_gains: the current differs from one pattern to the next.
    leakage: each electrode has a conductance to ground.
    stray_currents: each electrode passes a small current, whatever the pattern.
    """

    def __init__(self, protocol: Protocol) -> None:
        self.protocol = protocol
        currents = protocol.currents
        self._pairs = bool((np.count_nonzero(currents, axis=1) == 2).all())
        self._source = currents.argmax(axis=1)
        self._sink = currents.argmin(axis=1)

    def __reduce__(self) -> tuple[type, tuple[Protocol]]:
        """The same whatever has been worked out so far."""
        return Instrument, (self.protocol,)

    @cached_property
    def channels(self) -> np.ndarray:
        """For each measurement, the number of its channel, from 0."""
        return distinct_rows(self.protocol.channels)

    @cached_property
    def patterns(self) -> np.ndarray:
        """For each measurement, the number of its current pattern, from 0."""
        return distinct_rows(self.protocol.currents)

    def _groups(self) -> dict[str, np.ndarray]:
        """For the gains of channels and of patterns, which one each measurement has."""
        groups = {"channel_gains": self.channels, "pattern_gains": self.patterns}
        return {
            name: numbers
            for name, numbers in groups.items()
            if len(numbers) >= _FEWEST_SERVED * (numbers.max() + 1)
        }

    def gain_counts(self) -> dict[str, int]:
        """The number of gains of each kind that the protocol can tell."""
        counts = dict.fromkeys(("electrode_gains", "source_gains"), self.protocol.electrodes)
        return counts | {name: numbers.max() + 1 for name, numbers in self._groups().items()}

    def amplified(self) -> np.ndarray:
        """For each gain of a source or of a channel, which measurements of pairs it multiplies."""
        channels = [self.channels] if "channel_gains" in self._groups() else []
        return np.vstack([memberships(numbers) for numbers in (self._source, *channels)])

    def with_gains(self, gains: Mapping[str, np.ndarray]) -> Protocol:
        """What the device really drives and reads."""
        if not gains.keys() & set(GAINS):
            return self.protocol
        currents = self.protocol.currents
        channels = self.protocol.channels
        if "electrode_gains" in gains:
            channels = channels * np.exp(gains["electrode_gains"])
            if self._pairs:
                channels[np.arange(len(channels)), self._sink] -= channels.sum(axis=1)
        if "channel_gains" in gains:
            channels = channels * np.exp(gains["channel_gains"])[self.channels, None]
        if "source_gains" in gains and self._pairs:
            currents = currents * np.exp(gains["source_gains"])[self._source, None]
        elif "source_gains" in gains:
            currents = currents * np.exp(gains["source_gains"])
            currents -= currents.mean(axis=1, keepdims=True)
        return Protocol(currents, channels)

    def effects(
        self, actual: Protocol, resistance: np.ndarray, ohms: float = 1.0
    ) -> dict[str, np.ndarray]:
        """∂ voltage/∂ parameter, one row a parameter, for a device that runs `actual` on a body of
        `resistance`.

        Leakage is in units of 1/`ohms`, and stray currents in those of the largest drive current.
        """
        nominal = self.protocol
        full = np.pad(resistance, (0, 1))
        voltage = actual.read(resistance)
        rows = np.arange(len(nominal))
        potentials, leads = (
            field - (field[rows, self._sink] if self._pairs else field.mean(axis=1))[:, None]
            for field in (actual.currents @ full, actual.channels @ full)
        )
        source = (self._source == np.arange(nominal.electrodes)[:, None]) * voltage
        effects = {
            "electrode_gains": (nominal.channels * potentials).T,
            "source_gains": source if self._pairs else (actual.currents * leads).T,
            "leakage": -(potentials * leads).T / ohms,
            "stray_currents": np.abs(nominal.currents).max() * leads.T,
        }
        for name, groups in self._groups().items():
            effects[name] = memberships(groups) * voltage
        return effects


def channel_phases(protocol: Protocol, voltage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The phases of the gains, in radians, from one frame of a body of no phase: each measurement's
    and each channel's.

    They are those of its channel and, for a pair, of its source. The contacts have a phase too, so
    driven channels are left out if there are others.
    """
    instrument = Instrument(protocol)
    sizes = np.nan_to_num(np.abs(voltage))
    groups = [instrument.channels]
    if protocol.has_pairs:
        groups.append(instrument.patterns)
    members = sp.hstack(
        [sp.csr_array((np.ones(len(group)), (np.arange(len(group)), group))) for group in groups]
    )
    weights = (
        sizes
        / np.hypot(sizes, np.median(sizes))
        * (~protocol.touches_drive | protocol.touches_drive.all())
    )
    phases = np.nan_to_num(np.angle(voltage**2)) / 2
    # The damping is a tenth of one value's weight, and decides only what the data leave open.
    found = lsqr(members * weights[:, None], weights * phases, 0.1, 1e-10, 1e-10)[0]
    return members @ found, found[: instrument.channels.max() + 1]


def typical_of_drive(protocol: Protocol, voltage: np.ndarray) -> np.ndarray:
    """For each measurement the typical voltage of its drive: the threshold of an asinh transform.

    Smaller ones change their signs, and have no logarithm.
    """
    patterns = Instrument(protocol).patterns
    typical = np.array(
        [np.median(np.abs(voltage[patterns == one])) for one in range(patterns.max() + 1)]
    )
    return np.maximum(typical[patterns], small_voltage(voltage))


def series_effects(protocol: Protocol) -> np.ndarray:
    """∂ voltage/∂ (a resistance in series with each electrode), in A."""
    return (protocol.channels * protocol.currents).T
