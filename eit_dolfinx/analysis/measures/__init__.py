"""The measures of ventilation, as formulas on images of Z."""
