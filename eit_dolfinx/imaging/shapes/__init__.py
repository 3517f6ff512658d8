"""Segmentation: objects on a calm background, whose outlines are fitted to the data."""
