"""The demo command."""

from eit_dolfinx.cli.commands.inputs import load_case
from eit_dolfinx.cli.script import Script, check_output
from eit_dolfinx.errors import InputError
from eit_dolfinx.forward.simulation import simulate
from eit_dolfinx.models.base import Model
from eit_dolfinx.reconstruction import reconstruct


def run(script: Script) -> None:
    """Simulate a case and reconstruct it."""
    check_output(script)
    case = load_case(script)
    if case.truth is None:
        raise InputError(
            f"{case.name} has no background and inclusions to simulate. "
            "Reconstruct a recording with it."
        )
    if script.options.method is None and not case.has_electrodes:
        script.options.method = case.settings.get("method", "newton-cg")
    model = case.model()
    measuring: Model = model
    data = simulate(measuring, case.truth, **script.simulation(model))
    # Electrode data are imaged against the empty body, as they would be in a laboratory.
    reference = (
        simulate(measuring, case.background, **script.simulation(model, reference=True))
        if case.has_electrodes
        else None
    )
    with script.reconstruction(model) as flagged:
        result = reconstruct(
            model,
            data,
            reference=reference,
            background=case.background,
            complex=script.options.complex,
            **case.settings | flagged,
        )
    script.save(result, case.truth)
