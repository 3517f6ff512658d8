"""The three jobs: one frame, time-difference imaging, and objects."""
