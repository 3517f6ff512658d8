"""What a file of measurements does not say about itself."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError, check_choice, check_count, check_number
from eit_dolfinx.findings import note
from eit_dolfinx.io.measurements.text.numbers import unit_factor
from eit_dolfinx.models.protocols import ORDERS, Protocol

_PARTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {"real": np.real, "imaginary": np.imag, "magnitude": np.abs}


@dataclass(frozen=True, kw_only=True)
class DataFormat:
    """How to read a file: the `[protocol]` and `[data]` tables of a case.

    Attributes:
        electrodes: L. Without it, a table has as many as it names.
        drive, measure, current, order: Those of `Protocol.named`, for bare numbers.
        driven: Keep those of the bare numbers that were read on a driven electrode.
        sign: −1 reverses every voltage.
        magnitudes: The voltages have lost their signs, and perhaps their scale.
        voltage_unit, current_unit: Such as "mV" and "mA", where the file names none.
        part: Of complex voltages: "real", "imaginary" or "magnitude".
        first_electrode: The number that a table gives to electrode 1.
        skip: How many bare numbers stand before each frame's voltages.
    """

    electrodes: int | None = None
    drive: str | None = None
    measure: str = "adjacent"
    current: float = 1e-3
    order: str = "fixed"
    driven: bool = False
    sign: int = 1
    magnitudes: bool = False
    voltage_unit: str | None = None
    current_unit: str | None = None
    part: str | None = None
    first_electrode: int = 1
    skip: int = 0

    def __post_init__(self) -> None:
        if self.electrodes is not None:
            check_count("The number of electrodes", self.electrodes, 2, limits.ELECTRODES)
        check_number("current", self.current, above=0)
        check_choice("order", self.order, ORDERS)
        check_choice("part", self.part or "real", _PARTS)
        check_count("first_electrode", self.first_electrode, 0, 1)
        check_count("skip", self.skip, 0)
        if self.sign not in (1, -1):
            raise InputError(f"sign must be 1 or -1, not {self.sign!r}.")
        self.volts(), self.amperes()

    def protocol(self, *, driven: bool | None = None) -> Protocol:
        """The protocol that the settings name."""
        if self.electrodes is None:
            raise InputError("Bare numbers need the number of electrodes. Give the case an [electrodes] table.")
        keep = self.driven if driven is None else driven
        return Protocol.named(
            self.electrodes, self.drive or "adjacent", self.measure, current=self.current, driven=keep, order=self.order
        )

    def volts(self, stated: str = "") -> float:
        """The unit of the file's voltages, in V. A unit `stated` in the file goes first."""
        return unit_factor(stated or self.voltage_unit or "V", "V")

    def amperes(self, stated: str = "") -> float:
        """The unit of the file's currents, in A."""
        return unit_factor(stated or self.current_unit or "A", "A")

    def voltages(self, values: np.ndarray, stated: str = "") -> np.ndarray:
        """The file's values as real voltages in V."""
        if np.iscomplexobj(values):
            if self.part is None and np.nan_to_num(values.imag).any():
                note(
                    "complex_part",
                    "The voltages are complex, and their real part is used. [data] part chooses another.",
                )
            values = np.where(np.isnan(values), np.nan, _PARTS[self.part or "real"](values))
        return values * (self.sign * self.volts(stated))

    @property
    def unsigned(self) -> bool:
        """Whether the voltages that are read have no signs."""
        return self.magnitudes or self.part == "magnitude"
