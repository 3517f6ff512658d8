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

# GREIT's free choices. They were compared on small targets in discs and in a chest, with 16 and 32
# electrodes: benchmarks/merit.py.
NEAR_ELECTRODES = 1500.0  # weight on (ℓ/distance)⁴ m², beside which that of ∇m hardly counts
NEAREST = 0.7  # spacings; that weight levels off within this distance
WIDTH = 0.077  # half-widths, of a desired image; a narrower one is sharper, and rings more
AIM = 0.62  # of a target's miss, which is made good; the rest would cost more in resolution
RELATIVE_ERRORS = 0.5  # each error grows as this power of its voltage: half constant, half relative

TARGET_RADIUS = 0.05  # half-widths, of the central target whose noise figure is fixed
FIGURE_GRID = (32, 8)  # the pixels and slices on which that is measured; GREIT's has as many
