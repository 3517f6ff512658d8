"""All that a reconstruction does differently for each kind of model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.instrument import fluxes, voltages
from eit_dolfinx.instrument.report import Report
from eit_dolfinx.inverse.noise import Noise
from eit_dolfinx.inverse.objective import Fit
from eit_dolfinx.models.continuum import ContinuumData, ContinuumModel
from eit_dolfinx.models.electrode import ElectrodeModel
from eit_dolfinx.models.probes.sketches import LinearElements, Sketch, WholeModel
from eit_dolfinx.models.recording import Recording

type Data = ContinuumData | Recording
type AnyModel = ContinuumModel | ElectrodeModel


@dataclass(frozen=True)
class Kind:
    """One kind of model.

    Attributes:
        name: In summaries.
        model, data: Their classes.
        prepare: From the model, data, reference, background and noise to a `Fit`.
        imaginary: From that and its report, and the complex data and reference, to imaginary parts
            and their noise.
        power: The data scale as σ to this power.
        sketch: The quick model with which shapes are searched for.
        ideal: Its data are taken to be free of an instrument's errors. Then "tv" is reweighted,
            which would turn such errors into false edges, and "newton-cg" is as published: σ
            itself, held on the boundary.
        penalty: The default of "hybrid" for one frame.
    """

    name: str
    model: type
    data: type
    prepare: Callable[..., tuple[Fit, Report]]
    imaginary: Callable[..., tuple[np.ndarray, Noise]]
    power: int
    sketch: Callable[..., Sketch]
    ideal: bool
    penalty: str


KINDS = (
    Kind(
        "continuum",
        ContinuumModel,
        ContinuumData,
        fluxes.prepare,
        fluxes.imaginary,
        1,
        WholeModel,
        ideal=True,
        penalty="h1",
    ),
    Kind(
        "electrodes",
        ElectrodeModel,
        Recording,
        voltages.prepare,
        voltages.imaginary,
        -1,
        LinearElements,
        ideal=False,
        penalty="tv",
    ),
)


def kind_of(model: object) -> Kind:
    """The entry of `KINDS` for a model."""
    for kind in KINDS:
        if isinstance(model, kind.model):
            return kind
    raise InputError(f"Expected a ContinuumModel or an ElectrodeModel, not {type(model).__name__}.")
