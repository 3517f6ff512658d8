"""The hand-set numbers that several parts of the lung analysis share. Rates are for a minute."""

SHORTEST_SERIES = 10  # frames
ASSUMED_RATE = (
    20.0  # frames a second where the data have no times, for the lengths of windows alone
)
SLOWEST_DEVICE = 2.0  # frames a second; below that, breaths may be aliased to any rate
BRIDGE = 0.5  # s; a fault is taken to last through shorter gaps, and that long on either side
HEART_RATES = (40.0, 220.0)  # from an athlete's at rest to a newborn's
FAST = 45.0  # from which a shallow swing may be the heartbeat
LUNG = 0.2  # of the tidal image's maximum, above which a pixel is ventilated
