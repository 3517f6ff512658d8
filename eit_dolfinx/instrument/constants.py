"""The hand-set numbers of calibration and of the model of errors."""

# A contact is measured by σz over the electrode's width.
# Between bare metal in saline and a gel electrode; assumed where the data say nothing.
TYPICAL_CONTACT = 0.03
CONTACT_RANGE = (1e-3, 1e3)  # below it no voltage changes, and above it the electrode is loose
UNSEEN_CONTACT = 0.02  # a change of less than this is lost in the body's own resistance

# Prior standard deviations in a calibration, of logarithms but for `series`. The scales are all but
# free; the gains of sound amplifiers lie within a few per cent.
SPREADS = {"resistivity": 10.0, "current": 10.0, "contacts": 2.0, "series": 0.3}
GAIN_SPREAD = 0.05
WORTH = 1.15  # a group of parameters is kept if the misfit is this much larger without it
LEAST_WORTH = 3e-4  # and larger by this much, which is the error of the mesh
MOST_SOLVES = 6  # of the model in a calibration; the contacts settle in two or three

# Prior standard deviations of errors that look like possible voltages, and of their drift since a
# reference. Of log z.
CONTACT_ERROR = 0.5
CONTACT_DRIFT = 0.1
# Of Im z, as a part of Re z; a metal's contact has a phase of up to 80°.
REACTANCE_ERROR = 1.0
REACTANCE_DRIFT = 0.2
# Of the real part's, since the mesh errs on imaginary parts only as far as there are any.
PHASE_MESH_ERROR = 0.25
# As a part of the resistance between two electrodes.
SERIES_ERROR = 0.1
SERIES_DRIFT = 0.01
SHIFT = 0.01  # of an electrode, as a part of the distance between neighbours
# As parts of a plate's width: a gap that is narrow, the strip beside it, and the error of its
# edge's place.
CLOSE = 0.25
STRIP = 0.08
EDGE_SHIFT = 0.05
# Of what those errors do: the part that is not linear in them, and counts as noise.
SECOND_ORDER = 0.06
# Strains of the body, by dimension and by the degree of their potential: in a disc, ovals,
# triangles and squares.
SHAPE_ERRORS = {2: {2: 0.01, 3: 0.003, 4: 0.002}, 3: {2: 0.01, 3: 0.003}}
# Of the background, if it is estimated, and from a reference to the frame. The data overrule the
# second; but were it wide, the fit would trade gain for a uniform σ merely to scale down the noise
# of the reference.
BACKGROUND_DRIFT = (0.3, 0.03)
# Between plates the gain and a uniform change of σ together also mend contacts that calibration has
# put ten times too high or more, which takes a very low gain.
PLATED_GAINS = (0.005, 20.0)

ASSUMED_NOISE = 1e-3  # of a voltage, where the protocol has no redundancy: that of a good device
VOLTAGE_MESH_ERROR = 2e-4  # of a voltage; even data without noise cannot be fitted more closely
FLUX_MESH_ERROR = 3.0  # times (h/ℓ)², the relative error in the signal of objects with sharp edges
# The part of the floor that counts as noise, since the finer mesh is not exact either.
FLOOR_DOUBT = 0.3
# Past this the floor costs more than the reconstruction, and is left in.
MOST_FINE_UNKNOWNS = {2: 500_000, 3: 200_000}
FEWEST_REDUNDANT = 12  # values that make an estimate of the noise worth having
OUTLIER = 3.5  # standard deviations; sound data have about one such value in 2,000
MOST_NOISE = 0.025  # of a voltage, for the noisiest of sound instruments
