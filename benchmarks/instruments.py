"""The errors of a simulated instrument, and of its electrodes' places."""

import eit_dolfinx as eit

import numpy as np  # isort: skip (after eit_dolfinx, which sets the BLAS threads)


def through_an_instrument(protocol: eit.Protocol, random: np.random.Generator) -> eit.Protocol:
    """As it is run with channels that are 2 % off, and sources 1 %.

    Each electrode is read against the sink, with a common-mode rejection of 60 dB.
    """
    count = protocol.electrodes
    inputs, amplifiers, sources = 1 + [[0.001], [0.02], [0.01]] * random.standard_normal((3, count))
    channels = protocol.channels * inputs
    if protocol.has_pairs:
        channels[np.arange(len(protocol)), protocol.currents.argmin(axis=1)] -= channels.sum(axis=1)
    channels *= amplifiers[protocol.channels.argmax(axis=1), None]
    return eit.Protocol(
        protocol.currents * sources[protocol.currents.argmax(axis=1), None], channels
    )


def misplaced(
    count: int, width: float, random: np.random.Generator, spread: float
) -> eit.Electrodes:
    """Round a disc, each off by `spread` of their spacing."""
    angles = 90 + 360 * (np.arange(count) + spread * random.standard_normal(count)) / count
    return eit.Electrodes(angles=angles.tolist(), width=width)
