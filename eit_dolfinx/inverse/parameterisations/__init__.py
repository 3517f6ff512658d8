"""Parameterisations: from the unknowns p to a field m, and from that to the conductivity."""
