"""The simulate command."""

from dataclasses import replace
from typing import cast

import numpy as np

from eit_dolfinx.cli.commands import load_case
from eit_dolfinx.cli.script import Script
from eit_dolfinx.errors import InputError
from eit_dolfinx.geometry.phantoms import Phantom
from eit_dolfinx.instrument.electrodes.uniform import with_typical_contacts
from eit_dolfinx.io.measurements.writers import check_data_name, write_for
from eit_dolfinx.io.writing import check_output_file
from eit_dolfinx.models.base import Model
from eit_dolfinx.models.electrode import ElectrodeModel
from eit_dolfinx.models.recording import Recording
from eit_dolfinx.models.simulation import simulate_each
from eit_dolfinx.parallel import on_root

_APART = 1_000_003  # between the seeds of the frequencies, so that they meet none that a user picks


def run(script: Script) -> None:
    """Write the measurements of a case's conductivity."""
    on_root(script.comm, lambda: check_output_file(script.output))
    case = load_case(script)
    check_data_name(script.output, electrodes=case.has_electrodes)
    if case.background is None:
        raise InputError(f"{case.name}: to simulate, give [conductivity] a background in S/m.")
    model = case.model()
    if isinstance(model, ElectrodeModel) and model.contact_impedance is None:
        model = with_typical_contacts(
            model, np.abs(model.space.sample_conductivity(case.background))
        )
        typical = np.asarray(model.contact_impedance).mean()
        script.say(f"The case gives no contact_impedance, so a typical {typical:.2g} Ω·m² is used.")
    frequencies = case.materials.frequencies
    if len(frequencies) > 1 and not case.has_electrodes:
        raise InputError(f"{case.name}: a continuum table holds one frequency. Give one.")
    options = script.simulation(model)
    phantoms: dict[int, Phantom] = {}
    for frequency in cast(list[float | None], frequencies) or [None]:
        case.tune(frequency)
        phantom = case.materials.phantom(hidden=not script.options.background_only)
        phantoms[options["seed"] + _APART * len(phantoms)] = cast(Phantom, phantom)
    frames = simulate_each(cast(Model, model), phantoms, options["noise"], options["refinements"])
    data = frames[0]
    if len(frames) > 1:
        voltage = np.vstack([frame.values for frame in frames])
        data = replace(cast(Recording, data), voltage=voltage, frequency=np.array(frequencies))
    write_for(case.data_format, script.output, data, script.comm)
    script.say(f"Saved {script.output}.")
