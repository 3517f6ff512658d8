"""The thresholds of the checks.

Sound public recordings and simulated strong objects stay well within them.
"""

CLOSE = 0.1  # a `discord` that needs no other explanation
BETTER = 0.55  # another reading is believed if its discord is below this part of the case's own
# Root mean square departures from reciprocity and superposition, as a part of each voltage.
# Below this no electrode is suspected, if the channels are calibrated or not.
SOUND = {True: 0.04, False: 0.13}
BROKEN = 0.1  # above this no image can be trusted
GAIN = 0.06  # the most by which a sound amplifier or source is off
DEAD = 0.02  # of the expected voltage; objects shield a channel, but not all those of an electrode
LOOSE = 6.0  # times the typical resistance of an electrode
# Electrodes that are left out in turn; a faulty one is among those whose voltages depart most.
SUSPECTS = 16
# Tried with up to 64 electrodes, and with more, where a protocol takes up to 260 MB.
SKIPS = {True: 15, False: 1}
LEADING = 0.5  # degrees by which the voltages of a calibrated device may lead the current
# Other protocols whose reciprocity is tested; the right one is among those most like a uniform
# body.
RIVALS = 8
EXACT = 0.01  # a departure that is only noise
# Instruments stay below these.
MOST_VOLTS = 30.0
MOST_AMPERES = 0.1
ELECTROLYTES = (3e-5, 10.0)  # S/m, from pure water to twice the sea's
# Of the typical conductivity: below it, a rough image has an insulator at an electrode. That image
# is made away from the drive, where a bad contact changes the voltages by a few per cent.
COVERED = 0.5
CORES = (0.3, 0.45, 0.6, 0.75)  # radii of insulators that the case's own protocol is allowed
# Of discord; where two readings are as good, the one nearer to the case's is advised.
ANOTHER_SKIP = 0.05
MISPLACED = 0.03  # of the distances between a survey's electrodes; a tape measures them better

# Exchanged cables and long bodies
DECISIVE = 20.0  # in −2 log likelihood: odds of 20,000 to 1, since there are hundreds of pairs
CABLE_SUSPECTS = 32  # electrodes among which pairs are tried: those whose voltages depart most
CABLE_TRIALS = 3  # pairs whose plausibility is found
LEAST_FALL = 1e-3  # of the mean squared misfit in the logarithms, for a pair to be worth that
HIDING = 0.5  # the spread of log σ from which objects change the voltages more than an exchange
MOST_SWAPS = 3  # more is a wrong numbering
STEEP = 0.3  # a long body's voltages are steeper than a slab's by a power of about 0.5
MUCH_LIKELIER = 1.5  # a long body's cost over a slab's; that with a core of metal is over 2
LESS_SKIN = 0.25  # of the slab's, for a body to be taken as long
FEWEST_DISTANCES = 12  # voltages away from the drive, to tell that

# Electrodes that fail in a series
WILD = 6.0  # a voltage's relative change, times the frame's median one
LEAST_WILD = 0.15  # and at the least
WILD_SHARE = 0.4  # of an electrode's voltages; if only its reading fails, half of them are wild
MOST_LOOSE = 3  # electrodes at once
FEWEST_VOLTAGES = 4  # of an electrode; with fewer left, one wild voltage would condemn it
IMPOSSIBLE = 0.35  # of their changes, which no body could give; 0.7 if only the reading fails
