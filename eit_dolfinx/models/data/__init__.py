"""What is measured, of either kind. Nothing here loads DOLFINx."""
