"""A few numbers that tell one reconstruction's inputs from another's, on any number of ranks."""

from dataclasses import asdict

import numpy as np
from numpy.typing import ArrayLike

from eit_dolfinx.geometry.body import cell_nodes, original_cells, scramble
from eit_dolfinx.imaging.settings import Request, Settings, Unknowns
from eit_dolfinx.instrument.inputs import AnyModel, Inputs
from eit_dolfinx.inverse import penalties
from eit_dolfinx.inverse.parameterisations.formula import Formula, Parameters
from eit_dolfinx.inverse.parameterisations.regions import RegionValues
from eit_dolfinx.io.results.checkpoint import Fingerprint
from eit_dolfinx.ldg.space import Space
from eit_dolfinx.models.electrode import ElectrodeModel
from eit_dolfinx.parallel import total

_SUMS = 4


def _sums(values: ArrayLike, places: np.ndarray | None = None) -> np.ndarray:
    """Sums of the values, with weights that are a fixed scramble of their places."""
    flat = np.ravel(values)
    flat = flat.real + np.sqrt(2) * flat.imag if np.iscomplexobj(flat) else flat.astype(float)
    flat = np.where(np.isnan(flat), 0.0, flat)
    places = np.arange(len(flat)) if places is None else places
    return np.array([flat @ (scramble(places * _SUMS + k) / 2.0**63 - 1) for k in range(_SUMS)])


def _by_cell(space: Space, values: np.ndarray) -> list[float]:
    """The sums of an array with one row for each owned cell; collective."""
    width = int(np.prod(values.shape[1:]))
    places = original_cells(space.mesh)[:, None] * width + np.arange(width)
    return total(space.comm, _sums(values, places.ravel())).tolist()


def _of_data(inputs: Inputs) -> Fingerprint:
    found = {"reference": _sums(0.0).tolist()}
    for name, data in zip(("data", "reference"), inputs.datasets.values(), strict=False):
        found |= {name + part: _sums(values).tolist() for part, values in data.parts().items()}
    return found


def _of_electrodes(model: AnyModel) -> Fingerprint:
    parts: list[np.ndarray | None] = [None, None, None]
    if isinstance(model, ElectrodeModel):
        sizes = model.depth * model.terminals.measures * ~model.terminals.is_point
        parts = [model.centers, sizes, model.contact_impedance]
    return {
        f"electrode {word}": None if values is None else _sums(values).tolist()
        for word, values in zip(("places", "sizes", "contacts"), parts, strict=True)
    }


def _of_unknowns(model: AnyModel, parameters: Unknowns) -> list[float] | None:
    """Their prior, and their formula at one point within it; or which cell is in which region."""
    space = model.space
    if parameters is None:
        return None
    if not isinstance(parameters, Parameters):
        regions = RegionValues(model.body, space)
        return _by_cell(space, regions.apply(1.0 + np.arange(regions.size)))
    formula = Formula(parameters, space)
    field, _ = formula.linearise(np.full(formula.size, 0.5))
    return _by_cell(space, field) + _sums(np.r_[parameters.mean, parameters.std]).tolist()


def fingerprint(inputs: Inputs, request: Request, settings: Settings) -> Fingerprint:
    """By name, a text or a list of sums for each input; collective.

    The limit on iterations is not among them, and nor is what is asked for after the iteration.
    """
    space = inputs.model.space
    found: Fingerprint = {"mesh": _by_cell(space, cell_nodes(space.mesh)), "degree": space.degree}
    found |= _of_electrodes(inputs.model)
    found["extrusion"] = repr((inputs.model.body.belt, inputs.model.body.long))
    found["background"] = None
    if inputs.background is not None:
        sigma = inputs.model.sampler.pointwise(inputs.background, "background")
        conductivity = np.moveaxis(inputs.model.texture.conductivity(sigma), -2, 0)
        found["background"] = _by_cell(space, conductivity)
    found |= _of_data(inputs)
    found |= {name: repr(value) for name, value in asdict(settings).items()}
    del found["max_iterations"]
    found["penalty"] = _sums(penalties.survey(penalties.resolve(settings.penalty))).tolist()
    if request.nonlinear and inputs.data.frames > 1:  # whose frames are kept when they are finished
        found |= {name: getattr(request, name) for name in ("paired", "segment", "uncertainty")}
    return found | {
        "complex": request.complex,
        "unknowns": _of_unknowns(inputs.model, request.unknowns),
    }
