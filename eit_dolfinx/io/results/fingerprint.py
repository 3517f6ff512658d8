"""A few numbers that tell one reconstruction's inputs from another's, on any number of ranks."""

from dataclasses import asdict

import numpy as np
from numpy.typing import ArrayLike

from eit_dolfinx.geometry.body import cell_nodes, original_cells, scramble
from eit_dolfinx.imaging.kinds import AnyModel, Data
from eit_dolfinx.imaging.settings import Settings
from eit_dolfinx.inverse import penalties
from eit_dolfinx.io.results.checkpoint import Fingerprint
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.parallel import total

_SUMS = 4


def _sums(values: ArrayLike, places: np.ndarray | None = None) -> np.ndarray:
    """Sums of the values, with weights that are a fixed scramble of their places."""
    flat = np.ravel(values)
    flat = flat.real + np.sqrt(2) * flat.imag if np.iscomplexobj(flat) else flat.astype(float)
    flat = np.where(np.isnan(flat), 0.0, flat)
    places = np.arange(len(flat)) if places is None else places
    return np.array([flat @ (scramble(places * _SUMS + k) / 2.0**63 - 1) for k in range(_SUMS)])


def _of_data(name: str, data: Data | None) -> Fingerprint:
    parts = {"": 0.0} if data is None else data.parts()
    return {name + part: _sums(values).tolist() for part, values in parts.items()}


def fingerprint(
    model: AnyModel,
    data: Data,
    reference: Data | None,
    background: Field | None,
    settings: Settings,
) -> Fingerprint:
    """By name, a text or a list of sums for each input; collective.

    The limit on iterations is not among them.
    """
    space = model.space
    cells = original_cells(model.space.mesh)

    def by_cell(values: np.ndarray) -> list[float]:
        width = int(np.prod(values.shape[1:]))
        return total(
            space.comm, _sums(values, (cells[:, None] * width + np.arange(width)).ravel())
        ).tolist()

    options: Fingerprint = {
        name: repr(value) for name, value in asdict(settings).items() if name != "max_iterations"
    }
    options["penalty"] = _sums(penalties.survey(penalties.resolve(settings.penalty))).tolist()
    electrodes = [getattr(model, name, None) for name in ("centers", "areas", "contact_impedance")]
    return {
        "mesh": by_cell(cell_nodes(space.mesh)),
        "degree": space.degree,
        **{
            f"electrode {name}": None if values is None else _sums(values).tolist()
            for name, values in zip(("places", "sizes", "contacts"), electrodes, strict=True)
        },
        "background": None
        if background is None
        else by_cell(space.sample_conductivity(background, "background")),
        **_of_data("data", data),
        **_of_data("reference", reference),
        **options,
    }
