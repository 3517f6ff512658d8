"""The hand-set numbers of segmentation.

Lengths are in half-widths ℓ of the body, and charges in −2 log probability.
"""

VERTICES = 48  # of an outline; the corners of triangles, squares and hexagons fall on them
# The longest of the lattice, by dimension: about half the radius of a small object.
EDGE = {2: 0.075, 3: 0.2}
SMALLEST = 0.04  # radius of an object; the lattice cannot draw a smaller one
# Bruggeman's power for a cell that small insulators fill in part is 1.5; a flat edge has 1.
INSULATOR_IN_3D = 1.4
MOST_OBJECTS = 8

# The prior on outlines.
# Standard deviations of an object's place and radius before the data: all but free.
PLACE = 0.5
SIZE = 0.2
ELONGATION = 0.25  # standard deviation of (long − short axis)/(long + short)
STRAIN = 0.4  # the same in 3D, of each component of the logarithm of an ellipsoid's axes
# Standard deviation of a 3D object's distance from the plane of a single ring; data overrule it.
OFF_RING = 0.05
# Weights on ∫(κ − mean κ)² of a free outline, among which the evidence chooses.
STIFFNESS = (0.5, 2.0, 8.0)
CONCAVE = 3.0  # times the stiffness, on concave parts
CORNERS = (3, 4, 6)  # of the polygons that are tried
# Charges on the kinds of outline, since errors of the model bend a circle into any of them. Without
# a reference the instrument's steady errors do so too, and the charges are so many times as high.
ELLIPSE = 4.0
POLYGON = 10.0
FREE = 12.0
UNREFERENCED = 1.8

# The prior on contrast, in the slack 1 − |μ| for μ = (σ − σ⁰)/(σ + σ⁰). Objects in tanks mostly
# conduct far better or far worse than the water, so it peaks at a ratio of 99. Its tails are heavy,
# so data overrule it.
USUAL_SLACK = 0.02
SLACK_SCALE = 0.05
SLACK_WEIGHT = 3.0
EXTREME_SPREAD = 3.0  # of log slack, below the usual one
SLACK_RANGE = (1e-7, 0.97)  # ratios from 2e7, past which rounding shows, down to 1.06
STRONG = 0.05  # the slack of a new object that is taken to be extreme
LEVEL_WEIGHT = 4.0  # of the heavy-tailed prior on the background's change since a reference

# What shapes cannot explain. The clutter's prior is H¹ with a + b (depth/ℓ)² more on m²: at the
# wall, near it, or anywhere.
CLUTTER_A = 30.0
CLUTTER_B = (1e5, 2e3, 0.0)
# In variance; clutter beyond about a tenth of σ is no longer an error but an object.
MOST_CLUTTER = 0.03
# Times the mean of its (log σ)²: a lining left unexplained costs about 70. A ball is a smaller part
# of its body.
CLUTTER_ENERGY = {2: 500.0, 3: 2000.0}
# Of each measurement's signal: what the lattice and flat contrasts miss.
SKETCH_ERROR = {2: 0.004, 3: 0.02}

# What an object must earn.
NEEDED = 10.0  # as LEAST_GAIN is for an image
# Errors at single electrodes look like objects below this radius × √contrast, so those need far
# more.
SMALL = 0.1
# Without a reference, plates that are 2 mm off can earn a false object 20. Neighbours so near, and
# within that factor in volume, pay the charge together, so that it does not merge them.
BETWEEN_PLATES = 25.0
NEIGHBOURS = 0.5
LIKE_SIZE = 3.0
# Two objects of opposite kinds this near mostly cancel each other's errors.
GAP = 0.04
TOUCHING = 30.0
# Without a reference, a lining and a core that fills it give the same data. Soaked linings conduct
# moderately worse. The charge on one, unless its ratio is above and its share of the area below.
LINING = 8.0
USUAL_LINING = (0.1, 0.5)

# The search.
ROUNDS = 8  # of moves; each adds, drops or splits one object
MOST_SOLVES = {2: 1100, 3: 200}  # after which no round of moves begins
# The factor by which a move changes a lining; a smaller one falls back into the same minimum.
RELINING = 1.6
WORTHWHILE = 3.0  # the gain for which a move is followed up
# Divides the charges when explanations are averaged, since errors of the model exaggerate them.
TEMPERATURE = 3.0
# Regions that differ by less are one explanation, and can stand for each other.
SAME = 0.03
ALIKE = 0.15

# When the objects are in doubt.
DOUBTFUL_SHARE = 0.15  # of the weight on explanations with other objects
# Independent voltages that tell its place, size, contrast and a little of its shape.
VALUES_AN_OBJECT = 9
MOST_ENERGY = 0.004  # of the clutter: that of a faint object, 0.2 ℓ in radius
WORSE_THAN_PIXELS = 1.6  # times the pixel image's noise factor

# Error bars.
# At which size is traded against contrast: ratios from 99 to 1.5.
SLACKS = (0.02, 0.12, 0.28, 0.45, 0.62, 0.8)
# Of a centre and of a radius, however good the data.
LATTICE_ERRORS = {2: (0.0008, 0.0014), 3: (0.01, 0.02)}
