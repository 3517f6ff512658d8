"""The hand-set numbers of the optimisation."""

HALVINGS = 7  # of a step; one that fails at 1/64 of its length points nowhere
# Of an image in −2 log likelihood; pure noise gains that much less than once in a thousand draws.
LEAST_GAIN = 12.0
# With few data a strong signal can pass for noise, so what is this many times the noise is one.
QUIET_NOISE = 3.0
LONGEST_STEP = 2.5  # in log σ; the linearisation says nothing about a longer one
FASTEST_FALL = 100.0  # of α in a step, so that the linearisation can keep up
# The weight on the part of m beyond a bound, beside H¹'s 1: steep, but still well conditioned.
WALL = 1e5
WALL_PASSES = 3  # of the active set in a step; the next step goes on from where they end
WALL_LEAK = 1e-3  # the part of ‖m‖² beyond the bounds that is simply cut off
MOST_EXTENSIONS = 4  # of the Krylov space in a step; more gain less than the next linearisation
ROUNDING = 1e-13  # eigenvalues below this part of the largest are rounding
# In the logarithm of a measurement; wider than the errors of instruments, which add linearly.
LINEAR_RANGE = 0.4
# Of the gain that stands for a change of the whole conductivity; m makes up the rest.
GAIN_RANGE = (0.05, 20.0)
# A step that promises less than this part of the functional is lost in its nonlinearity.
NEGLIGIBLE = 0.02
MOST_PHASE = 1.3  # radians from the background's; the solver needs less than a right angle
MOST_IMBALANCE = 1e6  # between the weights of the two parts; the stiffer is then as good as flat

# In 3D, a mesh with more nodes than the first gives way to so many bricks for the image: 14 across
# a cube, and five times as many as there are independent voltages from 32 electrodes.
MOST_IMAGE_NODES = 4000
IMAGE_BRICKS = 2700
# Of the largest diagonal entry; bricks that the body only grazes would leave the prior singular.
RIDGE = 1e-9
