"""One frame, by the nonlinear model: its pixel image, its background and its objects."""
