"""The hand-set numbers of segmentation.

Lengths are in half-widths ℓ of the body, and a cost is −2 log probability.
"""

VERTICES = 48  # of an outline; the corners of triangles, squares and hexagons fall on them
EDGE = {2: 0.075, 3: 0.2}  # the lattice's longest, by dimension: half a small object's radius
SMALLEST = 0.04  # radius of an object; the lattice cannot draw a smaller one
# Of a cut cell's mean, by dimension and sign. A flat edge has 1, and Bruggeman's power for small
# insulators is 1.5. With 1, a metal ball on the lattice has a signal that is a seventh too strong.
MIXING_POWERS = {2: {-1: 1.0, 1: 1.0}, 3: {-1: 1.4, 1: 0.75}}
MOST_OBJECTS = 8

# The prior on scenes, which `parts/prior.py` states. A spread is a standard deviation.
# The number of objects is negative binomial: the chance of n + 1, over that of n, is
# (FIRST_OBJECT + n × EACH_OBJECT) ÷ (n + 1). Where three have been found, a fourth is no surprise.
FIRST_OBJECT = 1.5
EACH_OBJECT = 0.5
RING_CHANCE = 0.1  # that an object has a hole
SAME_KIND = 0.8  # that its hole copies the kind of its ring's outline
LINING_CHANCE = 0.15  # that a layer lines the wall
# That an outline is of each kind, by dimension. Made things are mostly round.
KIND_CHANCES = {
    2: {
        "circle": 0.35,
        "ellipse": 0.25,
        "free": 0.21,
        "regular polygon": 0.15,
        "skewed polygon": 0.04,
    },
    3: {"ball": 0.45, "ellipsoid": 0.25, "rod": 0.2, "box": 0.1},
}
ASIDE = 0.05  # the spread of an object's place beyond that of the region in front of the electrodes
USUAL_RADIUS = 0.22  # the median
RADIUS_SPREAD = 0.6  # of its logarithm: 95 % lie between 0.07 and 0.7
# Errors at single electrodes, and those of the lattice, look like objects of up to this radius at
# full contrast, by dimension. Those count as background, and a larger one is an object with the
# chance exp(−(this ÷ its own)⁴).
FAINTEST = {2: 0.075, 3: 0.12}
USUAL_THICKNESS = 0.2  # of a layer: the median of log(outer radius ÷ inner radius)
THICKNESS_SPREAD = 0.6  # of the logarithm of that
HOLE_OFFSET = 0.06  # the spread of its hole's place, in that outer radius; layers are even
ELONGATION = 0.25  # the spread of (long − short axis)/(long + short)
# The same in 3D, of each component of the logarithm of the axes. Rods may be long, and discs flat.
STRAIN = {"ball": 0.0, "ellipsoid": 0.4, "rod": 1.0, "box": 0.5}
STIFFNESS = (0.5, 2.0, 8.0)  # weights on a free outline's ∫(κ − mean κ)², each as likely
CONCAVE = 3.0  # times the stiffness, on concave parts
CORNERS = (3, 4, 6)  # of the polygons
# Objects seldom reach into the wall. This is the root mean square over it of how far, at which one
# is half as likely: 0.05 along a twentieth of the wall gives 0.008.
PROTRUSION = 0.005
# Solids do not overlap, and the lattice cannot draw a narrower gap than this.
GAP = 0.04
MEETING_CHANCE = 0.007  # of two opposite kinds that come nearer, over that of two that do not
NESTING_CHANCE = 0.3  # of one within another, likewise
# Contrast is told by the slack 1 − |μ|, for μ = (σ − σ⁰)/(σ + σ⁰). Objects in tanks mostly conduct
# far better or far worse than the water.
USUAL_SLACK = 0.02  # a ratio of 99
LAYER_SLACK = 0.35  # a ratio of 5, as of foam, bark or fat; nothing shows within an extreme layer
# The logit of the slack has the density sech²(x ÷ width) about that of the usual one. Each width
# has its chance: most objects are of the usual materials, and the rest may have any contrast.
SLACK_WIDTHS = {1.0: 0.7, 3.0: 0.3}
SLACK_RANGE = (1e-7, 0.97)  # ratios from 2e7, past which rounding shows, down to 1.06
STRONG = 0.05  # the slack of a new object that is taken to be extreme

# What shapes cannot explain is laid to a background field, whose prior is H¹ with
# a + b (depth/ℓ)² more on m². The three values of b hold it at the wall, near it, or nowhere.
FIELD_STIFFNESS = 30.0
DEPTH_WEIGHTS = (1e5, 2e3, 0.0)
TOO_WIDE = 10.0  # the cost of each factor e by which its variance exceeds the next
MOST_VARIANCE = 0.03  # a field beyond about a tenth of σ is no longer an error but an object
# The cost of the field's mean (log σ)², by dimension. A lining that is left unexplained then costs
# about 70. A ball is a smaller part of its body than a disc is.
ENERGY_COST = {2: 500.0, 3: 2000.0}

# The search
ROUNDS = 8  # of moves; each adds, drops or splits one object
MOST_SOLVES = {2: 1100, 3: 200}  # by dimension, after which no round of moves begins
NEIGHBOURS = 0.15  # objects of one kind that are so near are also tried as one
BALL_SLACK = 0.2  # of a first ball, midway in the valley along which size and contrast trade
RELINING = 1.6  # a move changes a lining by this factor; with less it falls back to where it was
WORTHWHILE = 3.0  # the gain for which a move is followed up
TEMPERATURE = 3.0  # divides the costs of the evidence, which the model's errors exaggerate
SAME = 0.03  # regions that differ by less are one explanation
ALIKE = 0.15  # and by less than this, one can stand for the other

# When the objects are in doubt
DOUBTFUL_SHARE = 0.15  # of the weight on explanations with other objects
LISTED_SHARE = 0.05  # from which such an explanation is reported; less is as rare as two deviations
MOST_ALTERNATIVES = 3  # of those; a reader compares no more
RIVAL = 1 / 3  # of the best scene's weight; odds of less than three to one decide nothing
# Of the weight on one more object that the data would not show. Of simulated scenes above this,
# about a third are wrong, and of those below it hardly any.
UNSEEN_SHARE = 0.12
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
