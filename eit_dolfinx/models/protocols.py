"""Which currents are driven and which voltages are read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError, brief, check_choice, check_count, check_number, suggest
from eit_dolfinx.models.design import Design, distinct_rows

ORDERS = ("fixed", "rotating")


@dataclass(frozen=True)
class Protocol:
    """A list of measurements, one a row. Columns are the electrodes 1 … L.

    Attributes:
        currents: The current into each electrode during the measurement, in A. Rows sum to zero.
        channels: The measurement is Σ channel × U, for example +1 and −1 on two electrodes.
            Potentials U are taken against their mean.
    """

    currents: np.ndarray
    channels: np.ndarray

    def __post_init__(self) -> None:
        currents = _rows("currents", self.currents)
        channels = _rows("channels", self.channels)
        if currents.ndim != 2 or currents.shape != channels.shape or len(currents) == 0:
            raise InputError(
                "A protocol needs currents and channels of one shape (measurements, electrodes), "
                "with at least "
                f"one measurement; these are {currents.shape} and {channels.shape}."
            )
        check_count("The number of electrodes", currents.shape[1], 2, limits.ELECTRODES)
        if not (np.isfinite(currents).all() and np.isfinite(channels).all()):
            raise InputError("The current patterns and channels must be finite numbers.")
        strength = np.abs(currents).sum(axis=1)
        unbalanced = (np.abs(currents.sum(axis=1)) > 0.01 * strength) | (strength == 0)
        if unbalanced.any():
            row = unbalanced.argmax()
            raise InputError(
                f"The currents of measurement {row + 1} are all zero or do not sum to zero "
                f"({currents[row].sum():.3g} A). What enters the body must leave it; "
                "check the patterns' orientation."
            )
        for name, part in (("currents", currents), ("channels", channels)):
            # Rows that balance already keep their exact zeros.
            excess = part.mean(axis=1, keepdims=True)
            part -= np.where(np.abs(excess) > 1e-14 * np.abs(part).max(), excess, 0)
            object.__setattr__(self, name, part)

    def __len__(self) -> int:
        return len(self.currents)

    def __getitem__(self, rows: np.ndarray) -> "Protocol":
        return Protocol(self.currents[rows], self.channels[rows])

    @property
    def electrodes(self) -> int:
        """L."""
        return self.currents.shape[1]

    @classmethod
    def from_patterns(cls, currents: ArrayLike, channels: ArrayLike) -> Self:
        """Every one of the `channels` for each of the patterns of `currents` in turn; both are
        (rows, L).
        """
        currents = _rows("currents", currents)
        channels = _rows("channels", channels)
        limits.check_limit(
            "values", len(currents) * channels.size, limits.VALUES, "Use fewer patterns."
        )
        return cls(
            np.repeat(currents, len(channels), axis=0), np.tile(channels, (len(currents), 1))
        )

    @classmethod
    def of_pairs(cls, electrodes: int, ends: np.ndarray, current: float | np.ndarray) -> Self:
        """From rows (source, sink, plus, minus) of electrodes counted from 0, and the current of
        each in A.
        """
        source, sink, plus, minus = np.eye(electrodes)[np.transpose(ends)]
        return cls(np.reshape(current, (-1, 1)) * (source - sink), plus - minus)

    def same_as(self, other: "Protocol") -> bool:
        return np.array_equal(self.currents, other.currents) and np.array_equal(
            self.channels, other.channels
        )

    @classmethod
    def named(
        cls,
        electrodes: int,
        drive: str = "adjacent",
        measure: str = "adjacent",
        *,
        current: float = 1e-3,
        driven: bool = False,
        order: str = "fixed",
    ) -> "Protocol":
        """A standard protocol.

        Args:
            electrodes: How many.
            drive: "adjacent", "skip-N", "opposite" or "trigonometric". Pair k drives current into
                electrode k and out of k + 1 + N.
            measure: The same, or "potential" for each electrode against the mean. Pair k is U(k) −
                U(k + 1 + N).
            current: The amplitude in A.
            driven: Keep the channels that touch a driven electrode. They are always kept unless
                both drive and channels are pairs.
            order: The channels of a drive start at electrode 1 ("fixed") or at its source
                ("rotating").
        """
        check_count("The number of electrodes", electrodes, 2, limits.ELECTRODES)
        check_number("current", current, above=0)
        check_choice("order", order, ORDERS)
        if drive == "potential":
            raise InputError("drive cannot be 'potential'; that names a way to measure.")
        drives = _patterns("drive", drive, electrodes)
        channels = _patterns("measure", measure, electrodes)
        protocol: Protocol = cls.from_patterns(current * drives, channels)
        if order == "rotating":
            pattern, channel = np.divmod(np.arange(len(protocol)), len(channels))
            protocol = protocol[pattern * len(channels) + (channel + pattern) % len(channels)]
        if driven or {drive, measure} & {"trigonometric", "potential"}:
            return protocol
        if protocol.touches_drive.all():
            raise InputError(
                f"With {electrodes} electrodes every channel touches a driven one. "
                "Set driven = true."
            )
        return protocol[~protocol.touches_drive]

    @property
    def touches_drive(self) -> np.ndarray:
        """For each measurement, whether it reads an electrode that carries current."""
        return ((self.currents != 0) & (self.channels != 0)).any(axis=1)

    def near_drive(self, reach: int) -> np.ndarray:
        """For each measurement, whether it reads an electrode within `reach` of a driven one, round
        the ring.
        """
        near = np.any(
            [np.roll(self.currents != 0, shift, axis=1) for shift in range(-reach, reach + 1)],
            axis=0,
        )
        return (near & (self.channels != 0)).any(axis=1)

    @property
    def repeats(self) -> np.ndarray:
        """For each measurement, whether an earlier one has the same pairs, or drive and channel
        swapped.
        """
        pairs = distinct_rows(np.r_[self.currents != 0, self.channels != 0]).reshape(2, -1)
        first = np.unique(np.sort(pairs, axis=0), axis=1, return_index=True)[1]
        return ~np.isin(np.arange(len(self)), first)

    @property
    def has_pairs(self) -> bool:
        """Whether every drive and channel is a pair of electrodes."""
        pairs = all(
            (np.count_nonzero(part, axis=1) == 2).all() for part in (self.currents, self.channels)
        )
        return pairs and bool(np.allclose(self.channels.max(axis=1), 1))

    def uses(self, electrodes: np.ndarray) -> np.ndarray:
        """Whether each measurement drives or reads any of the `electrodes`, counted from 0."""
        return electrodes_used(self)[:, electrodes].any(axis=1)

    def swapped(self, pairs: Sequence[Sequence[int]]) -> "Protocol":
        """With the cables of each pair of electrodes, counted from 1, exchanged in turn."""
        order = np.arange(self.electrodes)
        for pair in pairs:
            ends = [check_count("An electrode to swap", n, 1, self.electrodes) - 1 for n in pair]
            if ends[0] == ends[1]:
                raise InputError(f"To swap, name two electrodes, and not {pair[0]} twice.")
            order[ends] = order[ends[::-1]]
        return Protocol(self.currents[:, order], self.channels[:, order]) if pairs else self

    def read(self, resistance: np.ndarray) -> np.ndarray:
        """The voltages for a resistance matrix (…, L − 1, L − 1), with electrode L grounded."""
        if resistance.ndim > 2:
            return self.design(resistance)
        # For one matrix this is quicker than finding the factors, and a calibration reads with many
        # protocols.
        return np.einsum("mi,mi->m", self.channels[:, :-1] @ resistance, self.currents[:, :-1])

    def __getstate__(self) -> dict[str, np.ndarray]:
        """Without its `design`, which is large and follows from the rest."""
        return {"currents": self.currents, "channels": self.channels}

    @cached_property
    def design(self) -> Design:
        """The linear map from the resistance matrix to the voltages."""
        return Design(self.currents, self.channels)


def electrodes_used(protocol: Protocol) -> np.ndarray:
    """1 where a measurement drives or reads an electrode, (measurements, L)."""
    return ((protocol.currents != 0) | (protocol.channels != 0)).astype(np.float32)


def _rows(name: str, given: ArrayLike) -> np.ndarray:
    """A copy as floats."""
    try:
        return np.array(given, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be rows of numbers, with one for each electrode; not {brief(given)}."
        ) from None


def _patterns(role: str, name: str, count: int) -> np.ndarray:
    if name == "potential":
        return np.eye(count)
    if name == "trigonometric":
        angles = 2 * np.pi * np.arange(1, count + 1) / count
        cosines = np.cos(np.outer(np.arange(1, count // 2 + 1), angles))
        return np.r_[cosines, np.sin(np.outer(np.arange(1, (count + 1) // 2), angles))]
    skip = re.fullmatch(r"skip-(\d{1,3})", str(name))
    if skip is None and name not in ("adjacent", "opposite"):
        names = ["adjacent", "skip-2", "opposite", "trigonometric", "potential"]
        raise InputError(f"{role} cannot be {name!r}. {suggest(name, names)}")
    if name == "opposite" and count % 2:
        raise InputError(
            f"{role} = 'opposite' needs an even number of electrodes, not {count}. Use 'skip-N'."
        )
    distance = int(skip[1]) + 1 if skip else 1 if name == "adjacent" else count // 2
    if distance >= count:
        raise InputError(
            f"{role} = '{name}' skips too many of {count} electrodes; the most is skip-{count - 2}."
        )
    return np.eye(count) - np.roll(np.eye(count), distance, axis=1)
