"""The voltages that were recorded."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from eit_dolfinx.errors import InputError, check_count
from eit_dolfinx.models.origin import Traced
from eit_dolfinx.models.protocols import Protocol


@dataclass(frozen=True)
class Recording(Traced):
    """Voltages measured with a protocol.

    Attributes:
        protocol: What was measured.
        voltage: In V, (frames, measurements); NaN where not measured. One frame may be given as a vector.
        std: The standard deviation of each voltage, in V, if it is known.
        magnitudes: The voltages have lost their signs, and perhaps their scale.
    """

    protocol: Protocol
    voltage: np.ndarray
    std: np.ndarray | None = None
    magnitudes: bool = False

    def __post_init__(self) -> None:
        if np.iscomplexobj(self.voltage):
            raise InputError("The voltages are complex. Pass the part to use, for example voltage.real.")
        voltage = np.atleast_2d(np.asarray(self.voltage, dtype=float))
        if voltage.ndim != 2 or voltage.shape[1] != len(self.protocol):
            raise InputError(
                f"The protocol has {len(self.protocol)} measurements, but the voltages have the shape "
                f"{voltage.shape}. Give one row a frame."
            )
        if np.isinf(voltage).any():
            raise InputError("Some voltages are infinite. Use NaN for what was not measured.")
        if not np.any(np.abs(voltage) > 0):
            raise InputError("All voltages are zero or NaN, so there is nothing to fit.")
        object.__setattr__(self, "voltage", voltage)
        if self.std is not None:
            if np.shape(self.std) not in ((), voltage.shape[1:], voltage.shape):
                raise InputError(f"std has the shape {np.shape(self.std)}, but the voltages {voltage.shape}.")
            std = np.broadcast_to(np.asarray(self.std, dtype=float), voltage.shape)
            if not (np.isfinite(std) & (std > 0))[np.isfinite(voltage)].all():
                raise InputError("std must be positive for every measured voltage. Leave it out if it is unknown.")
            object.__setattr__(self, "std", std)

    @property
    def frames(self) -> int:
        """The number of frames."""
        return len(self.voltage)

    def parts(self) -> dict[str, np.ndarray | float]:
        """All that tells these data from others, by the words that follow their name in a message."""
        parts = {"": self.voltage, "'s currents": self.protocol.currents, "'s channels": self.protocol.channels}
        return {**parts, "'s std": 0.0 if self.std is None else self.std, "'s signs": self.magnitudes}

    def select(self, rows: np.ndarray) -> "Recording":
        """Only the measurements that `rows` indexes."""
        std = None if self.std is None else self.std[:, rows]
        return Recording(self.protocol[rows], self.voltage[:, rows], std, self.magnitudes).traced(self.origin)

    def frame(self, index: int) -> "Recording":
        """One frame, counted from 0."""
        return replace(self, voltage=self.voltage[index], std=None if self.std is None else self.std[index]).traced(
            self.origin
        )

    def mean(self) -> "Recording":
        """The mean of the frames in which each value was measured."""
        count = np.isfinite(self.voltage).sum(axis=0)
        count = np.where(count > 0, count, np.nan)
        std = None if self.std is None else np.sqrt(np.nansum(self.std**2, axis=0)) / count
        return replace(self, voltage=np.nansum(self.voltage, axis=0) / count, std=std).traced(self.origin)

    def without(self, electrodes: list[int]) -> "Recording":
        """Without the measurements that drive or read any of the `electrodes`, counted from 1."""
        numbers = [check_count("An electrode to leave out", n, 1, self.protocol.electrodes) for n in electrodes]
        keep = ~self.protocol.uses(np.array(numbers, dtype=int) - 1)
        if not keep.any():
            raise InputError(f"Every measurement uses one of the electrodes {numbers}, so they cannot be left out.")
        return self.select(keep)

    def matching(self, protocol: Protocol) -> "Recording":
        """These voltages for the measurements of another protocol, whatever their order, polarity or current."""
        if protocol.electrodes != self.protocol.electrodes:
            raise InputError(
                f"The recordings have {self.protocol.electrodes} and {protocol.electrodes} electrodes. "
                "They must come from the same set-up."
            )
        (own, own_scale), (wanted, scale) = _signatures(self.protocol), _signatures(protocol)
        position = {key: row for row, key in enumerate(own)}
        rows = np.array([position.get(key, -1) for key in wanted])
        if (rows < 0).all():
            raise InputError(
                f"The recordings, of {len(own)} and {len(wanted)} measurements, have none in common. "
                "They must use the same drive and channels."
            )
        factor = np.where(rows < 0, np.nan, scale / own_scale[rows])
        std = None if self.std is None else self.std[:, rows] * np.abs(factor)
        voltage = self.voltage[:, rows] * (np.abs(factor) if self.magnitudes else factor)
        return Recording(protocol, voltage, std, self.magnitudes)


def _signatures(protocol: Protocol) -> tuple[list[tuple[bytes, int]], np.ndarray]:
    """What each measurement is, apart from a factor, and which repeat of it; and that factor."""
    shapes, factor = [], np.ones(len(protocol))
    for part in (protocol.currents, protocol.channels):
        size = np.abs(part)
        lead = part[np.arange(len(part)), (size > 0.51 * size.max(axis=1, keepdims=True)).argmax(axis=1)]
        lead = np.where(lead == 0, 1.0, lead)
        shapes.append(np.rint(part / lead[:, None] * 1000).astype(np.int16))
        factor *= lead
    repeats: dict[bytes, Iterator[int]] = defaultdict(itertools.count)
    return [(key := row.tobytes(), next(repeats[key])) for row in np.hstack(shapes)], factor
