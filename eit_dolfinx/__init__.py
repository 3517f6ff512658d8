"""Electrical impedance tomography with local discontinuous Galerkin methods on FEniCSx.

The names in `__all__` are the public interface. They load on first use, so that the command line
starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

from eit_dolfinx import runtime

__version__ = "0.1.0"

if TYPE_CHECKING:
    from eit_dolfinx import penalties, phantoms
    from eit_dolfinx.cli.script import Script
    from eit_dolfinx.errors import InputError, SolverError
    from eit_dolfinx.forward.dirichlet import solve_dirichlet
    from eit_dolfinx.forward.simulation import simulate
    from eit_dolfinx.forward.solution import solve
    from eit_dolfinx.geometry.body import Body
    from eit_dolfinx.geometry.electrodes import Electrodes
    from eit_dolfinx.geometry.grids import box, rectangle, square
    from eit_dolfinx.geometry.meshing.solids import cylinder, prism
    from eit_dolfinx.geometry.meshing.tanks import disc, tank
    from eit_dolfinx.geometry.phantoms.values import Anisotropic
    from eit_dolfinx.imager import Imager
    from eit_dolfinx.inverse.parameterisations.formula import Parameters
    from eit_dolfinx.io.cases.case import Case
    from eit_dolfinx.io.measurements.data_format import DataFormat
    from eit_dolfinx.io.measurements.readers import read_data
    from eit_dolfinx.io.measurements.writers import write_data
    from eit_dolfinx.io.meshes.readers import read_mesh
    from eit_dolfinx.models.continuum import ContinuumModel, plane_waves
    from eit_dolfinx.models.data.fluxes import ContinuumData
    from eit_dolfinx.models.data.recording import Recording
    from eit_dolfinx.models.electrode import ElectrodeModel
    from eit_dolfinx.models.protocols import Protocol
    from eit_dolfinx.reconstruction import reconstruct
    from eit_dolfinx.result import Result
    from eit_dolfinx.study.lungs import Lungs, lungs

__all__ = [
    "Anisotropic",
    "Body",
    "Case",
    "ContinuumData",
    "ContinuumModel",
    "DataFormat",
    "ElectrodeModel",
    "Electrodes",
    "Imager",
    "InputError",
    "Lungs",
    "Parameters",
    "Protocol",
    "Recording",
    "Result",
    "Script",
    "SolverError",
    "box",
    "cylinder",
    "disc",
    "lungs",
    "penalties",
    "phantoms",
    "plane_waves",
    "prism",
    "read_data",
    "read_mesh",
    "reconstruct",
    "rectangle",
    "simulate",
    "solve",
    "solve_dirichlet",
    "square",
    "tank",
    "write_data",
]

_MODULES = ("phantoms", "penalties")
_HOMES = {
    "errors": "InputError SolverError",
    "forward.dirichlet": "solve_dirichlet",
    "forward.simulation": "simulate",
    "forward.solution": "solve",
    "geometry.body": "Body",
    "geometry.electrodes": "Electrodes",
    "geometry.grids": "box rectangle square",
    "geometry.meshing.solids": "cylinder prism",
    "geometry.meshing.tanks": "disc tank",
    "geometry.phantoms.values": "Anisotropic",
    "imager": "Imager",
    "inverse.parameterisations.formula": "Parameters",
    "io.cases.case": "Case",
    "io.measurements.data_format": "DataFormat",
    "io.measurements.readers": "read_data",
    "io.measurements.writers": "write_data",
    "cli.script": "Script",
    "io.meshes.readers": "read_mesh",
    "models.continuum": "ContinuumModel plane_waves",
    "models.data.fluxes": "ContinuumData",
    "models.electrode": "ElectrodeModel",
    "models.protocols": "Protocol",
    "models.data.recording": "Recording",
    "reconstruction": "reconstruct",
    "result": "Result",
    "study.lungs": "Lungs lungs",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


runtime.configure()
