"""What the search needs for outlines in a 2D body."""
