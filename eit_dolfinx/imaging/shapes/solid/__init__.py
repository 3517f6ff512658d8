"""What the search needs for solids in a 3D body."""
