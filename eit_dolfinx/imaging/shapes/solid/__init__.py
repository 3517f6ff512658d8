"""What the search needs for ellipsoids in a 3D body."""
