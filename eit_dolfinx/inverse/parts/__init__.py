"""A complex problem as a real one: data, unknowns and priors each in two parts, end to end."""
