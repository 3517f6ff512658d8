"""A faulty instrument on a resistor network, by Kirchhoff's laws alone; and a small tank."""

from functools import cache

import numpy as np

import eit_dolfinx as eit


def read(protocol, resistance, ohms=1.0, **faults):
    """The voltages of a device whose faults are named and measured as in `Instrument`."""
    count = protocol.electrodes
    zero = np.zeros(count)
    whole = np.c_[np.eye(count - 1), -np.ones(count - 1)]
    admittance = whole.T @ np.linalg.inv(resistance) @ whole
    _, first, channel = np.unique(protocol.channels, axis=0, return_index=True, return_inverse=True)
    channel = np.argsort(np.argsort(first))[channel]
    voltages = []
    for currents, weights, number in zip(
        protocol.currents, protocol.channels, channel, strict=True
    ):
        pair = np.count_nonzero(currents) == 2
        # What goes astray comes back through the ground, whose potential is zero.
        ground = np.eye(count)[currents.argmin()] if pair else np.ones(count)
        sources = np.exp(faults.get("source_gains", zero))
        driven = currents * (sources[currents.argmax()] if pair else sources)
        driven = driven + np.abs(protocol.currents).max() * faults.get("stray_currents", zero)
        leaky = admittance + np.diag(faults.get("leakage", zero)) / ohms
        system = np.block([[leaky, ground[:, None]], [ground[None], np.zeros((1, 1))]])
        potentials = np.linalg.solve(system, np.r_[driven, 0])[:-1]
        gain = np.exp(faults["channel_gains"][number]) if "channel_gains" in faults else 1
        voltages.append(gain * weights @ (np.exp(faults.get("electrode_gains", zero)) * potentials))
    return np.array(voltages)


@cache
def small_tank(count=12):
    """Its contacts are not known."""
    body = eit.tank(1.0, eit.Electrodes(count=count, width=0.25), cells=6)
    return eit.ElectrodeModel(body, eit.Protocol.named(count, driven=True), degree=1)


def solved(conductivity, contacts=0.02, protocol=None, count=12):
    """On the small tank's own mesh, so that a calibration of it has an exact answer."""
    model = small_tank(count).using(protocol, contacts)
    return model.linearise(model.sampler(conductivity).sigma)


@cache
def plated_box():
    """A unit cube with two plates side by side on each of four faces, 0.04 apart."""
    centres = [[x, y, 0.5] for x in (0, 1) for y in (0.28, 0.72)]
    centres += [[x, y, 0.5] for y in (0, 1) for x in (0.28, 0.72)]
    plates = eit.Electrodes(centers=centres, width=0.4, height=0.8)
    body = eit.prism([[0, 0], [1, 0], [1, 1], [0, 1]], 1.0, plates, cells=2)
    return eit.ElectrodeModel(body, degree=1)
