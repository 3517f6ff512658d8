"""The noise fit with the voltages shared among the ranks, against one rank's own."""

import eit_dolfinx as eit

from mpi4py import MPI  # isort: skip (after eit_dolfinx)

import numpy as np

from eit_dolfinx.diagnosis.discs import ring_resistance
from eit_dolfinx.instrument.electrodes.gains import Instrument
from eit_dolfinx.instrument.redundancy import voltage_noise

# A dense basis of the possible voltages; one too ill-conditioned for Cholesky; and a sparse one.
for count, insulator in ((16, 1), (16, 1e4), (48, 1)):
    protocol = eit.Protocol.named(count, driven=True)
    resistance = ring_resistance(count, 0.5)
    resistance[3, 3] *= insulator
    instrument = Instrument(protocol)
    effects = instrument.effects(protocol, resistance)
    random = np.random.default_rng(0)
    exact = protocol.read(resistance)
    voltage = exact * random.normal(1, 1e-3, len(exact))
    voltage += random.normal(0, 0.02, count) @ effects["source_gains"]
    given = protocol, voltage - exact, np.array([voltage]), effects, instrument.channels
    alone, shared = voltage_noise(*given), voltage_noise(*given, MPI.COMM_WORLD)
    assert alone.spreads and shared.spreads.keys() == alone.spreads.keys()
    assert np.abs(shared.std / alone.std - 1).max() < 1e-6
    assert len({one.tobytes() for one in MPI.COMM_WORLD.allgather(shared.std)}) == 1
print("checked")
