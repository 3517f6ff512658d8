"""What the voltages of electrodes need: signs, units, calibration and a model of their errors."""
