"""Imaging both parts of a complex admittivity, and the difference between two frequencies."""
