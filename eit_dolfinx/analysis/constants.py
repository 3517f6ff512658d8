"""The hand-set numbers of the lung analysis. Rates of breaths and beats are for a minute."""

SHORTEST_SERIES = 10  # frames

# Breaths
SLOWEST = 3.0
FASTEST = 150.0  # a faster swing is an oscillator's
SEGMENT = 60.0  # s, over which each spectrum is taken
# Frames a second where the data have no times, for the lengths of windows alone.
ASSUMED_RATE = 20.0
FEWEST_FRAMES = 8.0  # in a breath; with fewer, its ends are missed
SLOWEST_DEVICE = 2.0  # frames a second; below that, breaths may be aliased to any rate
SMOOTHING = 0.08  # of a breath: the deviation of the Gaussian that takes out most of the heartbeat
DRIFT_SMOOTHING = 0.6  # and of that which takes out the breaths, and leaves their drift
LEAST_DEPTH = 0.3  # of the typical breath; a heartbeat is seldom above a fifth
GREATEST_DEPTH = 4.0  # sighs stay below this, and what does not is movement
LONGEST = 2.5  # typical breaths; a longer one holds a pause
MOST_MISSING = 0.2  # of a breath's frames

# Breathing or not. Depths are of the body's mean impedance, as a part of it.
LEAST_TIDAL = 1e-3  # quiet breaths are ten times as deep
HEART_SLOWEST = 45.0  # a swing that is as fast, and as shallow as the next, is the heartbeat
HEART_DEEPEST = 6e-3
ONE_SIGNED = 0.4  # Σ T ÷ Σ |T|; air raises the impedance, while blood only moves
ABOVE_NOISE = 4.0  # the depth, in deviations of the noise
ONE_PATTERN = 0.5  # of the variance, which breathing has where single breaths cannot be followed

# Measures
LUNG = 0.2  # of the tidal image's maximum
DELAY = 0.4  # of a pixel's rise

# Loose electrodes
FEWEST_WHOLE = 20  # frames, from which to learn what a loose electrode would have read
UNSEEN = 0.01  # the weight of the prior's patterns beside theirs
BRIDGE = 0.5  # s; a fault is taken to last through shorter gaps, and that long on either side

# Movement
ORDINARY_PATTERNS = 3  # breathing, its delays, and the heart
LAG = 0.25  # s, over which a movement's change is taken
SUDDEN = 6.0  # that change, times its median
LEAST_MOVEMENT = 0.5  # and times the usual change over the lag
