"""The hand-set constants of linear imaging."""

# A linearisation on a nominal shape errs in proportion to the change, and on a body the electrodes
# move. What each does to the voltages, as a part of the typical change.
MODEL_ERROR = 0.2
MOVEMENT = 1.0
SAMPLE = 2000  # frames that stand for a long series when its noise and α are found
CHUNK = 4096  # frames that are handled at once

# These were set by GREIT's figures of merit, for small targets in a disc: benchmarks/merit.py.
NEAR_ELECTRODES = 1000.0  # weight on (ℓ/distance)³ m², which offsets the great sensitivity there
# half-widths; a little smoothing afterwards takes out more ringing than it costs resolution.
BLUR = 0.085
# Half-widths: how far images are carried toward the electrodes, and from how far.
PUSH = 0.032
PUSH_REACH = 0.4
# At a fixed noise figure, each error is taken to grow as this power of its voltage.
RELATIVE_ERRORS = 0.75

TARGET_RADIUS = 0.05  # half-widths, of the central target whose noise figure is fixed
