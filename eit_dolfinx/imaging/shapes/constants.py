"""The hand-set numbers of segmentation. Lengths are in half-widths ℓ of the body, and charges in −2 log probability."""

VERTICES = 48  # of an outline; the corners of triangles, squares and hexagons fall on them
EDGE = {2: 0.075, 3: 0.2}  # the longest of the lattice, by dimension: about half the radius of a small object
SMALLEST = 0.04  # radius of an object; the lattice cannot draw a smaller one
INSULATOR_IN_3D = 1.4  # Bruggeman's power for a cell that small insulators fill in part is 1.5; a flat edge has 1
MOST_OBJECTS = 8

# The prior on outlines.
PLACE, SIZE = 0.5, 0.2  # standard deviations of an object's place and radius before the data: all but free
ELONGATION = 0.25  # standard deviation of (long − short axis)/(long + short)
STRAIN = 0.4  # the same in 3D, of each component of the logarithm of an ellipsoid's axes
OFF_RING = 0.05  # standard deviation of a 3D object's distance from the plane of a single ring; data overrule it
STIFFNESS = (0.5, 2.0, 8.0)  # weights on ∫(κ − mean κ)² of a free outline, among which the evidence chooses
CONCAVE = 3.0  # times the stiffness, on concave parts
CORNERS = (3, 4, 6)  # of the polygons that are tried
# Charges on the kinds of outline, since errors of the model bend a circle into any of them. Without a reference the
# instrument's steady errors do so too, and the charges are so many times as high.
ELLIPSE, POLYGON, FREE = 4.0, 10.0, 12.0
UNREFERENCED = 1.8

# The prior on contrast, in the slack 1 − |μ| for μ = (σ − σ⁰)/(σ + σ⁰). Objects in tanks mostly conduct far better or
# far worse than the water, so it peaks at a ratio of 99. Its tails are heavy, so data overrule it.
USUAL_SLACK, SLACK_SCALE, SLACK_WEIGHT = 0.02, 0.05, 3.0
EXTREME_SPREAD = 3.0  # of log slack, below the usual one
SLACK_RANGE = (1e-7, 0.97)  # ratios from 2e7, past which rounding shows, down to 1.06
STRONG = 0.05  # the slack of a new object that is taken to be extreme
LEVEL_WEIGHT = 4.0  # of the heavy-tailed prior on the background's change since a reference

# What shapes cannot explain. The clutter's prior is H¹ with a + b (depth/ℓ)² more on m²: at the wall, near it, or
# anywhere.
CLUTTER_A, CLUTTER_B = 30.0, (1e5, 2e3, 0.0)
MOST_CLUTTER = 0.03  # variance; clutter beyond about a tenth of σ is no longer an error but an object
# Times the mean of its (log σ)²: a lining left unexplained costs about 70. A ball is a smaller part of its body.
CLUTTER_ENERGY = {2: 500.0, 3: 2000.0}
SKETCH_ERROR = {2: 0.004, 3: 0.02}  # of each measurement's signal: what the lattice and flat contrasts miss

# What an object must earn.
NEEDED = 10.0  # as LEAST_GAIN is for an image
SMALL = 0.1  # errors at single electrodes look like objects below this radius × √contrast, so those need far more
# Without a reference, plates that are 2 mm off can earn a false object 20. Neighbours so near, and within that factor
# in volume, pay the charge together, so that it does not merge them.
BETWEEN_PLATES, NEIGHBOURS, LIKE_SIZE = 25.0, 0.5, 3.0
GAP, TOUCHING = 0.04, 30.0  # two objects of opposite kinds this near mostly cancel each other's errors
# Without a reference, a lining and a core that fills it give the same data. Soaked linings conduct moderately worse.
LINING, USUAL_LINING = 8.0, (0.1, 0.5)  # the charge on one, unless its ratio is above and its share of the area below

# The search.
ROUNDS = 8  # of moves; each adds, drops or splits one object
MOST_SOLVES = {2: 1100, 3: 200}  # after which no round of moves begins
RELINING = 1.6  # the factor by which a move changes a lining; a smaller one falls back into the same minimum
WORTHWHILE = 3.0  # the gain for which a move is followed up
TEMPERATURE = 3.0  # divides the charges when explanations are averaged, since errors of the model exaggerate them
SAME, ALIKE = 0.03, 0.15  # regions that differ by less are one explanation, and can stand for each other

# When the objects are in doubt.
DOUBTFUL_SHARE = 0.15  # of the weight on explanations with other objects
VALUES_AN_OBJECT = 9  # independent voltages that tell its place, size, contrast and a little of its shape
MOST_ENERGY = 0.004  # of the clutter: that of a faint object, 0.2 ℓ in radius
WORSE_THAN_PIXELS = 1.6  # times the pixel image's noise factor

# Error bars.
SLACKS = (0.02, 0.12, 0.28, 0.45, 0.62, 0.8)  # at which size is traded against contrast: ratios from 99 to 1.5
LATTICE_ERRORS = {2: (0.0008, 0.0014), 3: (0.01, 0.02)}  # of a centre and of a radius, however good the data
