"""The hand-set numbers of segmentation.

Lengths are in half-widths ℓ of the body, and a cost is −2 log probability. Those of the rules for
particular bodies are in `parts/rules.py`.
"""

VERTICES = 48  # of an outline; the corners of triangles, squares and hexagons fall on them
EDGE = {2: 0.075, 3: 0.2}  # the lattice's longest, by dimension: half a small object's radius
SMALLEST = 0.04  # radius of an object; the lattice cannot draw a smaller one
# Bruggeman's power for a cell that small insulators fill in part is 1.5; a flat edge has 1.
INSULATOR_IN_3D = 1.4
MOST_OBJECTS = 8

# The prior on outlines. The first four are standard deviations.
PLACE = 0.5  # all but free
SIZE = 0.2  # of the radius; all but free
ELONGATION = 0.25  # of (long − short axis)/(long + short)
STRAIN = 0.4  # the same in 3D, of each component of the logarithm of an ellipsoid's axes
STIFFNESS = (0.5, 2.0, 8.0)  # weights on a free outline's ∫(κ − mean κ)²; the evidence chooses
CONCAVE = 3.0  # times the stiffness, on concave parts
CORNERS = (3, 4, 6)  # of the polygons that are tried
# The costs of the kinds of outline, since errors of the model bend a circle into any of them.
ELLIPSE = 4.0
POLYGON = 10.0
FREE = 12.0
WITHOUT_REFERENCE = 1.8  # times those, since the instrument's steady errors then do so too

# The prior on contrast, in the slack 1 − |μ| for μ = (σ − σ⁰)/(σ + σ⁰). Objects in tanks mostly
# conduct far better or far worse than the water, so it peaks at a ratio of 99. Its tails are heavy,
# so data overrule it.
USUAL_SLACK = 0.02
SLACK_SCALE = 0.05
SLACK_WEIGHT = 3.0
EXTREME_SPREAD = 3.0  # of log slack, below the usual one
SLACK_RANGE = (1e-7, 0.97)  # ratios from 2e7, past which rounding shows, down to 1.06
STRONG = 0.05  # the slack of a new object that is taken to be extreme

# The prior on how many objects there are.
NEEDED = 10.0  # the cost of each outline, as LEAST_GAIN is of an image
# Errors at single electrodes look like objects below this radius × √contrast, so those cost more.
SMALL = 0.1

# What shapes cannot explain is laid to a background field, whose prior is H¹ with
# a + b (depth/ℓ)² more on m². The three values of b hold it at the wall, near it, or nowhere.
FIELD_STIFFNESS = 30.0
DEPTH_WEIGHTS = (1e5, 2e3, 0.0)
MOST_VARIANCE = 0.03  # a field beyond about a tenth of σ is no longer an error but an object
# The cost of the field's mean (log σ)², by dimension. A lining that is left unexplained then costs
# about 70. A ball is a smaller part of its body than a disc is.
ENERGY_COST = {2: 500.0, 3: 2000.0}
# Of each measurement's signal, by dimension: what the lattice and flat contrasts miss.
SURROGATE_ERROR = {2: 0.004, 3: 0.02}

# The search
ROUNDS = 8  # of moves; each adds, drops or splits one object
MOST_SOLVES = {2: 1100, 3: 200}  # by dimension, after which no round of moves begins
NEIGHBOURS = 0.15  # objects of one kind that are so near are also tried as one
BALL_SLACK = 0.2  # of a first ball, midway in the valley along which size and contrast trade
RELINING = 1.6  # a move changes a lining by this factor; with less it falls back to where it was
WORTHWHILE = 3.0  # the gain for which a move is followed up
TEMPERATURE = 3.0  # divides the costs when scenes are averaged; the model's errors exaggerate them
SAME = 0.03  # regions that differ by less are one explanation
ALIKE = 0.15  # and by less than this, one can stand for the other

# When the objects are in doubt
DOUBTFUL_SHARE = 0.15  # of the weight on explanations with other objects
LISTED_SHARE = 0.05  # from which such an explanation is reported; less is as rare as two deviations
MOST_ALTERNATIVES = 3  # of those; a reader compares no more
# Independent voltages, for its place, size, contrast and a little of its shape.
VALUES_AN_OBJECT = 9
MOST_ENERGY = 0.004  # of the background field: that of a faint object, 0.2 ℓ in radius
WORSE_THAN_PIXELS = 1.6  # times the pixel image's noise factor
MUCH_OF_THE_WALL = 0.25  # objects that touch more of it may be the background
MUCH_OF_THE_BODY = 0.5  # and so may those that fill more

# Error bars
SLACKS = (0.02, 0.12, 0.28, 0.45, 0.62, 0.8)  # ratios from 99 to 1.5, each with its best size
# Of a centre and of a radius, by dimension, however good the data.
LATTICE_ERRORS = {2: (0.0008, 0.0014), 3: (0.01, 0.02)}
# Of the radius: the bumps of an outline that its fit leaves out, as too fine for the data.
# It is the median for the simulated outlines of benchmarks/scenes.py.
UNSEEN_SHAPE = 0.15
