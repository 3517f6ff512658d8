"""Ways to solve the linearised problem for a Gauss–Newton step."""
