"""The voltages that were recorded."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from eit_dolfinx.errors import InputError, brief, check_count
from eit_dolfinx.models.data.origin import Traced
from eit_dolfinx.models.protocols import Protocol, electrodes_used


@dataclass(frozen=True)
class Recording(Traced):
    """Voltages measured with a protocol.

    Attributes:
        protocol: What was measured.
        voltage: In V, (frames, measurements); NaN where not measured. One frame may be given as a
            vector. They may be complex, for currents that vary as exp(iωt).
        std: The standard deviation of each voltage, in V, if it is known.
        magnitudes: The voltages have lost their signs, and perhaps their scale.
        time: Of each frame, in s, if it is known.
        frequency: Of each frame, in Hz, if it is known.
        calibrated: False if the voltages are in units of the device's own, so that σ is only
            relative.
    """

    protocol: Protocol
    voltage: np.ndarray
    std: np.ndarray | None = None
    magnitudes: bool = False
    time: np.ndarray | None = None
    frequency: np.ndarray | None = None
    calibrated: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.protocol, Protocol):
            raise InputError(
                "A recording starts with its Protocol, as in Recording(model.protocol, voltages); "
                f"not with {brief(self.protocol)}."
            )
        voltage = np.atleast_2d(
            np.asarray(self.voltage, dtype=complex if np.iscomplexobj(self.voltage) else float)
        )
        if voltage.ndim != 2 or voltage.shape[1] != len(self.protocol):
            raise InputError(
                f"The protocol has {len(self.protocol)} measurements, "
                "but the voltages have the shape "
                f"{voltage.shape}. Give one row a frame."
            )
        if np.isinf(voltage).any():
            raise InputError("Some voltages are infinite. Use NaN for what was not measured.")
        if not ((voltage != 0) & ~np.isnan(voltage)).any():
            raise InputError("All voltages are zero or NaN, so there is nothing to fit.")
        object.__setattr__(self, "voltage", voltage)
        if self.std is not None:
            if np.shape(self.std) not in ((), voltage.shape[1:], voltage.shape):
                raise InputError(
                    f"std has the shape {np.shape(self.std)}, but the voltages {voltage.shape}."
                )
            std = np.broadcast_to(np.asarray(self.std, dtype=float), voltage.shape)
            if not (np.isfinite(std) & (std > 0))[np.isfinite(voltage)].all():
                raise InputError(
                    "std must be positive for every measured voltage. "
                    "Leave it out if it is unknown."
                )
            object.__setattr__(self, "std", std)
        for name in ("time", "frequency"):
            if (given := getattr(self, name)) is not None:
                if np.size(given) not in (1, len(voltage)) or not np.isfinite(given).all():
                    raise InputError(
                        f"{name} must be one finite number for each of the {len(voltage)} frames."
                    )
                object.__setattr__(
                    self, name, np.broadcast_to(np.ravel(given).astype(float), len(voltage))
                )

    @property
    def frames(self) -> int:
        """The number of frames."""
        return len(self.voltage)

    @property
    def values(self) -> np.ndarray:
        """What was measured."""
        return self.voltage

    def with_values(self, voltage: np.ndarray) -> "Recording":
        """With other voltages, from the same origin."""
        return replace(self, voltage=voltage).traced(self.origin)

    def parts(self) -> dict[str, np.ndarray | float]:
        """All that tells these data from others, each by its words in a message."""
        parts = {
            "": self.voltage,
            "'s currents": self.protocol.currents,
            "'s channels": self.protocol.channels,
        }
        return {
            **parts,
            "'s std": 0.0 if self.std is None else self.std,
            "'s signs": self.magnitudes,
        }

    def _part(self, change: Callable[[np.ndarray], np.ndarray], **others: object) -> "Recording":
        """With a `change` to each array that has one value a voltage."""
        std = None if self.std is None else change(self.std)
        changed = {"voltage": change(self.voltage), "std": std} | others
        return replace(self, **changed).traced(self.origin)  # type: ignore[arg-type]

    def select(self, rows: np.ndarray) -> "Recording":
        """Only the measurements that `rows` indexes."""
        return self._part(lambda values: values[:, rows], protocol=self.protocol[rows])

    def frame(self, index: int | slice | np.ndarray) -> "Recording":
        """One frame, counted from 0; or the frames of a slice or a mask."""
        each = {
            name: given[index]
            for name in ("time", "frequency")
            if (given := getattr(self, name)) is not None
        }
        return self._part(lambda values: values[index], **each)

    def mean(self) -> "Recording":
        """The mean of the frames in which each value was measured."""
        known = np.isfinite(self.voltage)
        count = np.where(known.any(axis=0), known.sum(axis=0), np.nan)
        std = None if self.std is None else np.sqrt(np.nansum(self.std**2, axis=0)) / count
        frequency = (
            self.frequency[0] if self.frequency is not None and not np.ptp(self.frequency) else None
        )
        return self._part(
            lambda values: np.where(
                count > 0, values.sum(axis=0, where=known) / np.fmax(count, 1), np.nan
            ),
            std=std,
            time=None,
            frequency=frequency,
        )

    def unused(self) -> list[int]:
        """The electrodes, from 1, that no measured voltage drives or reads."""
        taken = np.isfinite(self.voltage).any(axis=0)
        used = electrodes_used(self.protocol)[taken].any(axis=0)
        return (np.flatnonzero(~used) + 1).tolist()

    def at_frequency(self, hertz: float | None) -> "Recording":
        """The frames at one frequency, to within 1 %. None will do if there is only one."""
        known = np.zeros(0) if self.frequency is None else np.unique(self.frequency)
        # A measured frequency wavers a little.
        several = len(known) > 1 and known[-1] > 1.01 * known[0]
        if hertz is None and not several:
            return self
        if self.frequency is None:
            raise InputError("The data do not state their frequency, so none can be chosen.")
        nearest = known[np.abs(known - (hertz or 0)).argmin()]
        if hertz is None or abs(nearest - hertz) > 0.01 * hertz:
            listed = ", ".join(f"{one:.6g}" for one in known[:40])
            if len(known) > 40:
                listed += ", …"
            raise InputError(
                f"The data are at {listed} Hz. Choose one of these with --frequency, "
                "and for a difference "
                "another with --reference-frequency."
            )
        return self.frame(self.frequency == nearest) if several else self

    def without(self, electrodes: list[int]) -> "Recording":
        """Without the measurements that drive or read any of the `electrodes`, counted from 1."""
        numbers = [
            check_count("An electrode to leave out", n, 1, self.protocol.electrodes)
            for n in electrodes
        ]
        keep = ~self.protocol.uses(np.array(numbers, dtype=int) - 1)
        if not keep.any():
            raise InputError(
                f"Every measurement uses one of the electrodes {numbers}, "
                "so they cannot be left out."
            )
        return self.select(keep)

    def swapped(self, pairs: Sequence[Sequence[int]]) -> "Recording":
        """Put right for cables that were exchanged, in pairs of electrodes counted from 1."""
        origin = replace(self.origin, swaps=(*self.origin.swaps, *map(tuple, pairs)))
        return replace(self, protocol=self.protocol.swapped(pairs)).traced(origin)

    def matching(self, protocol: Protocol) -> "Recording":
        """These voltages for the measurements of another protocol, whatever their order, polarity
        or current.
        """
        if protocol.electrodes != self.protocol.electrodes:
            raise InputError(
                f"The recordings have {self.protocol.electrodes} and "
                f"{protocol.electrodes} electrodes. "
                "They must come from the same set-up."
            )
        if protocol.same_as(self.protocol):
            return replace(self, protocol=protocol)
        own, own_scale = _signatures(self.protocol)
        wanted, scale = _signatures(protocol)
        position = {key: row for row, key in enumerate(own)}
        rows = np.array([position.get(key, -1) for key in wanted])
        if (rows < 0).all():
            raise InputError(
                f"The recordings, of {len(own)} and {len(wanted)} measurements, "
                "have none in common. "
                "They must use the same drive and channels."
            )
        factor = np.where(rows < 0, np.nan, scale / own_scale[rows])
        std = None if self.std is None else self.std[:, rows] * np.abs(factor)
        voltage = self.voltage[:, rows] * (np.abs(factor) if self.magnitudes else factor)
        return replace(self, protocol=protocol, voltage=voltage, std=std)


def _signatures(protocol: Protocol) -> tuple[list[tuple[bytes, int]], np.ndarray]:
    """What each measurement is, apart from a factor, and which repeat of it; and that factor."""
    shapes = []
    factor = np.ones(len(protocol))
    for part in (protocol.currents, protocol.channels):
        size = np.abs(part)
        lead = part[
            np.arange(len(part)), (size > 0.51 * size.max(axis=1, keepdims=True)).argmax(axis=1)
        ]
        lead = np.where(lead == 0, 1.0, lead)
        shapes.append(np.rint(part / lead[:, None] * 1000).astype(np.int16))
        factor *= lead
    repeats: dict[bytes, Iterator[int]] = defaultdict(itertools.count)
    return [(key := row.tobytes(), next(repeats[key])) for row in np.hstack(shapes)], factor
