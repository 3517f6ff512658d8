"""Fields at points: finding their cells, and fitting scattered values."""
