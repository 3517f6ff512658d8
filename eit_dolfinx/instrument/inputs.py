"""The inputs of a reconstruction, with the reference that the user meant."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from eit_dolfinx.errors import InputError, brief, check_count
from eit_dolfinx.instrument.electrodes.rotations import rotated_like
from eit_dolfinx.instrument.frequencies import SAME_FREQUENCY, between
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.materials.fields import RealPart, has_tensors
from eit_dolfinx.models.base import textured
from eit_dolfinx.models.continuum import ContinuumModel
from eit_dolfinx.models.data.either import HOW_TO_MAKE, Data
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.models.electrode import ElectrodeModel

type AnyModel = ContinuumModel | ElectrodeModel
type Reference = Data | int | str | None
"""As a user may give it: data, a frame's number, "mean", or none."""


@dataclass(frozen=True)
class Inputs[M: AnyModel, D: Data]:
    """A model, its data, any measurements of the background, and σ⁰ in S/m if that is known.

    The model takes on the anisotropy of σ⁰, which is collective.

    Attributes:
        estimate: Where σ⁰ is not known, the reference's own image at the quadrature points.
    """

    model: M
    data: D
    reference: D | None = None
    background: Field | None = None
    estimate: np.ndarray | None = None

    def __post_init__(self) -> None:
        if has_tensors(self.background) and not self.model.texture.anisotropic:
            texture = self.model.sampler(RealPart(self.background), "background").texture
            object.__setattr__(self, "model", textured(self.model, texture))

    def background_values(self) -> np.ndarray:
        """σ⁰ at the quadrature points, or 1 S/m if nothing is known of it; collective."""
        if self.estimate is not None:
            return self.estimate
        given = 1.0 if self.background is None else self.background
        return self.model.sampler(given, "background").sigma

    @property
    def datasets(self) -> dict[str, D]:
        """The data and any reference, by their names in a message."""
        if self.reference is None:
            return {"data": self.data}
        return {"data": self.data, "reference data": self.reference}

    @property
    def calibration_data(self) -> D:
        """Those that are most like the background's."""
        return self.data if self.reference is None else self.reference

    @property
    def other_files(self) -> list[D]:
        """The reference, unless it is part of the data."""
        if self.reference is None:
            return []
        taken = self.data.frames > 1 and self.reference.origin is self.data.origin
        return [] if taken else [self.reference]

    def mapped(self, change: Callable[[D], D]) -> "Inputs[M, D]":
        """With the same `change` to the data and to any reference."""
        reference = None if self.reference is None else change(self.reference)
        return replace(self, data=change(self.data), reference=reference)

    def most_changed(self) -> "Inputs[M, D]":
        """With only that frame of a series whose typical voltage is furthest from the reference."""
        if self.data.frames == 1:
            return self
        series = cast(Recording, self.data)
        reference = cast(Recording, self.calibration_data).mean().matching(series.protocol)
        changes = np.nan_to_num(np.abs(series.voltage - reference.voltage))
        return replace(self, data=cast(D, series.frame(int(np.median(changes, axis=1).argmax()))))

    def frequencies(self) -> dict[str, float]:
        """In Hz, as far as they are known: that of the data, and the reference's if it differs."""
        if self.data.frequency is None:
            return {}
        own = float(np.mean(self.data.frequency))
        stated = self.calibration_data.frequency
        other = own if stated is None else float(np.mean(stated))
        if not other or abs(other / own - 1) <= SAME_FREQUENCY:
            return {"frequency": own}
        return {"frequency": own, "reference_frequency": other}


@dataclass(frozen=True)
class Uneven:
    """A reference that is unlike its background.

    Attributes:
        alone: Inputs whose data are that reference.
        rough: Makes a rough image of it, to within a factor; collective.
        absolute: Whether it and the data have their signs and their unit.
    """

    alone: Inputs
    rough: Callable[[], np.ndarray]
    absolute: bool = True


def at_frequency(
    data: Data, reference: Reference, frequency: float | None, reference_frequency: float | None
) -> tuple[Data, Reference]:
    """The data and the reference at a `frequency`; or the data, and a reference from another."""
    if reference_frequency is not None:
        if reference is not None or not isinstance(data, Recording):
            raise InputError(
                "A reference frequency takes the place of a reference, "
                "and needs a recording of electrodes."
            )
        return between(data, frequency, reference_frequency)
    if isinstance(data, Recording):
        data = data.at_frequency(frequency)
    if isinstance(reference, Recording):
        reference = reference.at_frequency(frequency)
    if isinstance(data, Recording) and isinstance(reference, Recording):
        data = rotated_like(data, reference)
    return data, reference


def first_frame(series: Recording) -> int:
    """That holds voltages, from 0. The mean of frames that differ much is no body's."""
    return int(np.nan_to_num(series.voltage).any(axis=1).argmax())


def chosen_reference(
    data: Data, reference: Reference, expected: type, *, large_changes: bool = False
) -> Data | None:
    """As data of the `expected` class.

    That of a series is by default its mean, or with `large_changes` its first frame.
    """
    if data.frames > 1:
        series = cast(Recording, data)
        if reference is None and large_changes:
            reference = first_frame(series)
        if reference is None or (isinstance(reference, str) and reference == "mean"):
            return series.mean()
        if isinstance(reference, int | np.integer):
            return series.frame(check_count("The reference frame", reference, 0, data.frames - 1))
    if reference is not None and not isinstance(reference, expected):
        raise InputError(
            f"The reference must be a {expected.__name__}, not {brief(reference)}. "
            f"{HOW_TO_MAKE} A frame's number or 'mean' needs a series of several frames."
        )
    return cast(Data | None, reference)
