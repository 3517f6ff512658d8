"""Where data came from, for checks and messages."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from eit_dolfinx.findings import Finding


@dataclass(frozen=True)
class Rotation:
    """The phase that a file's voltages `shared` at a `frequency` in Hz, and the part `removed`.

    Both are in radians.
    """

    frequency: float
    shared: float
    removed: float


@dataclass(frozen=True)
class Origin:
    """The file that was read, and what had to be assumed.

    Attributes:
        name: As the user gave it.
        notes: What the reader had to say.
        bare: For bare numbers, their mean frame with every channel, in the order of the file.
        stated: The drive, measure and order that the case gave to those.
        sign: The sign that was applied.
        swaps: The pairs of electrodes, from 1, whose cables have been exchanged in turn.
        places: Of the electrodes, in m, (L, 3), if the file has them.
        phases: For each frequency, what a device's reader did about its common phase.
    """

    name: str = ""
    notes: tuple[Finding, ...] = ()
    bare: Traced | None = None
    stated: dict[str, str] | None = None
    sign: int = 1
    swaps: tuple[tuple[int, ...], ...] = ()
    places: np.ndarray | None = None
    phases: tuple[Rotation, ...] = ()


@dataclass(frozen=True)
class Traced:
    """Data with an origin. Parts of them keep it, but a copy with other values does not."""

    origin: Origin = field(default=Origin(), init=False, repr=False, compare=False)

    def traced(self, origin: Origin) -> Self:
        """These data, once they have been told their origin."""
        object.__setattr__(self, "origin", origin)
        return self
