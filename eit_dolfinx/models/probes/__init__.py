"""Few combinations of many measurements, onto which a Jacobian is projected."""
