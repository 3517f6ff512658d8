"""References, frequencies and phases."""

from dataclasses import replace

import devices
import numpy as np
import pytest
from dolfinx import fem

import eit_dolfinx as eit
from eit_dolfinx.diagnosis.discs import ring_resistance
from eit_dolfinx.instrument import phases
from eit_dolfinx.instrument.frequencies import between
from eit_dolfinx.instrument.inputs import Inputs, at_frequency, chosen_reference
from eit_dolfinx.instrument.readings import Readings
from eit_dolfinx.models.data import either
from eit_dolfinx.models.data.origin import Origin

ALL = eit.Protocol.named(12, driven=True)
WATER = ALL.read(ring_resistance(12))


def series(factors, **options):
    return eit.Recording(ALL, np.outer(factors, WATER), **options).traced(Origin("file"))


def factors(data):
    return (data.voltage[:, 0] / WATER[0]).tolist()


def test_the_reference_of_a_series_is_its_mean_a_frame_or_other_data():
    data = series([1, 2, 6])
    other = series([5])
    chosen = [
        chosen_reference(data, one, eit.Recording) for one in (None, "mean", 0, np.int64(2), other)
    ]
    assert np.ravel([factors(one) for one in chosen]) == pytest.approx([3, 3, 1, 6, 5])
    assert [len(Inputs(None, data, one).other_files) for one in (None, chosen[0], other)] == [
        0,
        0,
        1,
    ]
    assert Inputs(None, other, other).other_files == [other]
    assert chosen_reference(other, None, eit.Recording) is None
    assert factors(chosen_reference(series([1, 2]), None, eit.Recording)) == pytest.approx([1.5])
    for frames, bad in ((data, 3), (data, -1), (data, "first"), (other, 0), (other, "mean")):
        with pytest.raises(eit.InputError, match="reference"):
            chosen_reference(frames, bad, eit.Recording)


def test_frequencies_are_chosen_and_named():
    sweep = series([1, 2], frequency=[1e3, 1e4])
    data, reference = at_frequency(sweep, series([3, 4], frequency=[1e3, 1e4]), 1e4, None)
    assert factors(data) + factors(reference) == pytest.approx([2, 4])
    others = [None, *(series([1], frequency=one) for one in (None, 1.009e4, 1.02e4))]
    assert [Inputs(None, data, one).frequencies() for one in others] == [
        *[{"frequency": 1e4}] * 3,
        {"frequency": 1e4, "reference_frequency": 1.02e4},
    ]
    assert Inputs(None, series([1]), data).frequencies() == {}
    assert at_frequency(sweep, None, None, 1e3)[1].frequency == 1e3
    with pytest.raises(eit.InputError, match="takes the place of a reference"):
        at_frequency(sweep, 0, None, 1e3)


def test_a_frequency_difference_removes_the_background_s_dispersion_and_what_both_share():
    dispersion = 0.8 - 0.1j
    sweeps = series(
        np.outer([0.9, 1.1], [1, dispersion]).ravel(), frequency=[1e3, 1e4] * 2, std=1e-6
    )
    sweeps.voltage[3, 5] += 1e-6
    sweeps.voltage[::2, 7] = 0
    data, reference = between(sweeps, None, 1e3)
    assert factors(reference) == pytest.approx([dispersion])
    assert reference.std == pytest.approx(1e-6 * abs(dispersion) / 2**0.5)
    changes = np.delete(data.voltage - reference.voltage, 7, axis=1)
    # δV ∝ δσ/σ², and this frame's voltages are 1.1 times those of the mean reference.
    assert changes[1, 5] == pytest.approx(1e-6 / 1.1**2) and np.sum(np.abs(changes) > 1e-15) == 1
    assert factors(between(sweeps.frame(slice(3)), 1e4, 1e3)[0]) == pytest.approx(
        [0.9 * dispersion]
    )
    for bad, frequency in ((sweeps, 1005), (sweeps.frame(0), None)):
        with pytest.raises(eit.InputError, match="two frequencies"):
            between(bad, frequency, 1e3)
    with pytest.raises(eit.InputError, match="reference frequency"):
        between(sweeps, None, 0)
    sweeps.voltage[::2] = 0
    sweeps.voltage[::2, 0] = 1
    sweeps.voltage[1::2, 0] = np.nan
    with pytest.raises(eit.InputError, match="no measurement in common"):
        between(sweeps, None, 1e3)


def test_the_common_phase_is_that_of_the_channels_away_from_the_drive():
    voltage = WATER * np.exp(-1j * np.where(ALL.touches_drive, 0.9, 0.3))
    assert either.common_phase(eit.Recording(ALL, voltage)) == pytest.approx(-0.3)
    driven = eit.Recording(ALL, np.where(ALL.touches_drive, voltage, np.nan))
    assert (
        either.common_phase(driven) == pytest.approx(-0.9) and either.common_phase(series([1])) == 0
    )
    # Each value counts by its size, and whatever its sign.
    assert either.shared_phase(np.array([[-3, 4 * np.exp(0.25j * np.pi)]]), None) == pytest.approx(
        np.arctan2(4, 3) / 2
    )


def test_real_parts_of_data_and_of_contacts():
    data = series([2j]).traced(Origin("file", bare=series([4j])))
    real = phases.real_part(data, np.pi / 6)
    assert (
        factors(real) + factors(real.origin.bare) == pytest.approx([1, 2])
        and real.origin.name == "file"
    )
    model = devices.small_tank()
    assert phases.real_model(model, 0.3) is model
    assert phases.real_model(model.using(ALL, 3 - 4j)).contact_impedance == pytest.approx(3)
    assert phases.real_model(
        model.using(ALL, 3 - 4j), -np.arctan2(4, 3)
    ).contact_impedance == pytest.approx(5)
    assert phases.real_model(model.using(ALL, 5.0), np.pi / 2).contact_impedance == pytest.approx(
        0.5
    )


def forms(space, value):
    """One uniform field in every form that it can take."""
    function = fem.Function(space.functions, dtype=np.result_type(value, float))
    function.x.array[:] = value
    given = [value, lambda x: np.full(x.shape[1], value), function]
    return given if np.iscomplexobj(value) else [*given, 2 * function - value]


@pytest.mark.parametrize(("given", "size"), [(3.0, 5.0), (3 + 3j, 18**0.5)])
def test_a_background_s_real_part_is_its_conductivity_in_any_form(given, size):
    model = devices.small_tank()
    data = series([1 / (3 + 4j)])
    for background in forms(model.space, given):
        inputs = Inputs(model, data, None, background)
        rotated = phases.rotate(inputs)
        assert rotated.inputs.background_values() == pytest.approx(size)
        assert phases.real_inputs(inputs).background_values() == pytest.approx(3)
        assert rotated.phase == pytest.approx(np.arctan2(4, 3)) and factors(
            rotated.inputs.data
        ) == pytest.approx([0.2])
    assert phases.real_field(None) is None


def test_rotation_takes_the_reference_s_phase_and_rotates_the_contacts_with_it():
    model = devices.small_tank().using(ALL, 2 * np.exp(-0.4j))
    channels = 0.1 * np.cos(np.pi * np.arange(12))
    reference = eit.Recording(ALL, WATER * np.exp(-0.4j + 1j * np.tile(channels, 12)))
    rotated = phases.rotate(Inputs(model, reference.with_values(reference.voltage * 1j), reference))
    assert rotated.inputs.model.contact_impedance == pytest.approx(2)
    assert rotated.inputs.data.voltage[0] == pytest.approx(1j * WATER, rel=2e-3)
    assert rotated.report["channel_phases"] == pytest.approx(np.degrees(channels), abs=0.1)
    with pytest.raises(eit.InputError, match="reference data have no imaginary part"):
        phases.rotate(Inputs(model, reference, series([1])))
    with pytest.raises(eit.InputError, match="one phase"):
        phases.rotate(Inputs(model, reference, None, lambda x: 1 + 0.001j * x[0]))


@pytest.mark.parametrize(
    ("stated", "reach", "body", "device"),
    [
        (None, (-0.1, 1.0), 0.6, 0),
        (0.2, (0, 0), 0.2, -0.4),
        (None, (-0.1, 1.1), 0, -0.6),
        (None, (-2.1, 0), 0, -0.6),
    ],
)
def test_the_common_phase_is_the_background_s_unless_it_is_stated_or_impossible(
    stated, reach, body, device
):
    rotated = phases.rotate(Inputs(devices.small_tank(), series([np.exp(-0.5j)])))
    shared = replace(rotated, stated=stated, report={"channel_phases": [1]}).attribution(0.1, reach)
    assert shared.calibration({"background": 2.0, "fitted": ["background"]}) == {
        "background": pytest.approx(2 * np.cos(body)),
        "background_susceptivity": pytest.approx(2 * np.sin(body)),
        "device_phase": pytest.approx(np.degrees(device)),
        "channel_phases": [1],
        "fitted": ["background", "channel_phases"],
    }
    assert (
        f"{np.degrees(body):.2f}° are laid to the background" in str(shared.finding)
        and not shared.finding.fault
    )
    assert rotated.attribution().phase == pytest.approx(0.5)


def test_residuals_are_parts_of_the_scale():
    one = np.ones(1)
    assert Readings(5 * one, 3 * one, 4 * one, one, one).residuals == 0.5
