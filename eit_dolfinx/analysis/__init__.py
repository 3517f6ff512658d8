"""What images mean: breaths, measures of ventilation, and figures of merit."""
