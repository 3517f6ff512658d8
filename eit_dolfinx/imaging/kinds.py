"""All that a reconstruction does differently for each kind of model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eit_dolfinx.diagnosis.examination import Checks, check_fluxes, check_voltages
from eit_dolfinx.errors import InputError
from eit_dolfinx.instrument import fluxes
from eit_dolfinx.instrument.electrodes import reference, voltages
from eit_dolfinx.instrument.frame import Frame
from eit_dolfinx.instrument.inputs import Uneven
from eit_dolfinx.inverse.errors.noise import Noise
from eit_dolfinx.models.continuum import ContinuumModel
from eit_dolfinx.models.data.fluxes import ContinuumData
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.models.derived.linear_elements import LinearElements
from eit_dolfinx.models.derived.surrogate import Surrogate, WholeModel
from eit_dolfinx.models.electrode import ElectrodeModel


@dataclass(frozen=True)
class Kind:
    """One kind of model.

    Attributes:
        name: In summaries.
        model, data: Their classes.
        checks: What may be wrong with its data.
        prepare: From real `Inputs` and their noise to a `Frame`, which holds the error model.
        unevenness: Whether the reference of real `Inputs` is unlike their background.
        imaginary: From a `Frame` and the complex inputs to the imaginary parts and their noise.
        surrogate: The quick model with which objects are searched for.
        ideal: Its data are taken to be free of an instrument's errors. Then "tv" is reweighted,
            which would turn such errors into false edges, and "newton-cg" is as published: σ
            itself, held on the boundary.
        penalty: The default of "hybrid" for one frame.
    """

    name: str
    model: type
    data: type
    checks: Checks
    prepare: Callable[..., Frame]
    unevenness: Callable[..., Uneven | None]
    imaginary: Callable[..., tuple[np.ndarray, Noise]]
    surrogate: Callable[..., Surrogate]
    ideal: bool
    penalty: str


KINDS = (
    Kind(
        name="continuum",
        model=ContinuumModel,
        data=ContinuumData,
        checks=check_fluxes,
        prepare=fluxes.prepare,
        unevenness=fluxes.unevenness,
        imaginary=fluxes.imaginary,
        surrogate=WholeModel,
        ideal=True,
        penalty="h1",
    ),
    Kind(
        name="electrodes",
        model=ElectrodeModel,
        data=Recording,
        checks=check_voltages,
        prepare=voltages.prepare,
        unevenness=reference.unevenness,
        imaginary=voltages.imaginary,
        surrogate=LinearElements,
        ideal=False,
        penalty="tv",
    ),
)


def kind_of(model: object) -> Kind:
    """The first entry of `KINDS` that suits a model."""
    for kind in KINDS:
        if isinstance(model, kind.model):
            return kind
    raise InputError(f"Expected a ContinuumModel or an ElectrodeModel, not {type(model).__name__}.")
