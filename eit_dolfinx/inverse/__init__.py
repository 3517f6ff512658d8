"""From measurements to conductivity: one Gauss–Newton driver and the pieces handed to it."""
