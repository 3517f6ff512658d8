"""Maps from conductivity to measurements, with their derivatives."""
