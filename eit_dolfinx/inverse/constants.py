"""The hand-set numbers of the optimisation."""

HALVINGS = 7  # of a step; one that fails at 1/64 of its length points nowhere
ROUNDING = 1e-13  # eigenvalues below this part of the largest are rounding

# When there is no image to find. An image must lower −2 log likelihood by the first, which pure
# noise does less than once in a thousand draws. But with few data a strong signal can pass for
# noise, so whatever is the second times the noise is a signal.
LEAST_GAIN = 12.0
QUIET_NOISE = 3.0

# Steps
LONGEST_STEP = 2.5  # in any one unknown; the linearisation says nothing about a longer one
FASTEST_FALL = 100.0  # of α in a step, so that the linearisation can keep up
MOST_EXTENSIONS = 4  # of the Krylov space in a step; more gain less than the next linearisation
# In 3D a step costs as much as a dozen weightings of the prior; total variation needs about six.
FURTHER_WEIGHTINGS = 5
NEGLIGIBLE = 0.02  # a step that promises less than this part of the functional is lost in it

# Bounds
BARRIER = 1e5  # the weight on m beyond a bound, beside H¹'s 1: steep, but still well conditioned
BARRIER_PASSES = 3  # of the active set in a step; the next step goes on from where they end
BARRIER_LEAK = 1e-3  # the part of ‖m‖² beyond the bounds that is simply cut off
MOST_PHASE = 1.3  # radians from the background's; the solver needs less than a right angle

# Errors
LINEAR_RANGE = 0.4  # in a measurement's asinh; wider than instruments' errors, which add linearly
GAIN_RANGE = (0.05, 20.0)  # of the gain that stands for a change of all σ; m makes up the rest

# In 3D, a mesh with more nodes than the first gives way to so many bricks for the image: 14 across
# a cube, and five times as many as there are independent voltages from 32 electrodes.
MOST_IMAGE_NODES = 4000
IMAGE_BRICKS = 2700
# Of the largest diagonal entry. Bricks that the body only grazes would leave the prior singular.
RIDGE = 1e-9
