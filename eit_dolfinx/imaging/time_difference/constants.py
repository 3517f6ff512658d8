"""The hand-set numbers of time-difference imaging."""

# A linearisation on a nominal shape errs in proportion to the change, and on a body the electrodes
# move. This is what each does to the voltages, as a part of the typical change.
MODEL_ERROR = 0.2
MOVEMENT = 1.0
MOST_DRIVEN = 0.6  # of the voltages; with more on driven electrodes, they cannot be left out
LINEAR = 0.25  # the relative change of voltages at which a linear step is as far off in size

SAMPLE = 2000  # frames that stand for a long series when its noise and α are found
CHUNK = 4096  # frames that are handled at once
FAINTEST_MODE = 1e-6  # of the strongest one's filter factor; fainter ones change no image

# These were set by GREIT's figures of merit, for small targets in a disc: benchmarks/merit.py.
# Lengths are in half-widths.
NEAR_ELECTRODES = 1000.0  # weight on (ℓ/distance)³ m², which offsets the great sensitivity there
BLUR = 0.085  # a little smoothing afterwards takes out more ringing than it costs resolution
PUSH = 0.032  # how far images are carried toward the electrodes
PUSH_REACH = 0.4  # and from how far
RELATIVE_ERRORS = 0.75  # at a fixed noise figure, each error grows as this power of its voltage

TARGET_RADIUS = 0.05  # half-widths, of the central target whose noise figure is fixed
FIGURE_GRID = (32, 8)  # the pixels and slices on which that is measured; GREIT's has as many
