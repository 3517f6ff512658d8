"""The sizes against which the errors of voltages are judged."""

import numpy as np


def small_voltage(voltage: np.ndarray) -> float:
    """The size below which errors no longer shrink with the voltage.

    Those behind an insulator do not sway it.
    """
    sizes = np.abs(voltage)
    quartile, median = (
        np.percentile(sizes[sizes > 1e-9 * sizes.max()], [25, 50]) if sizes.any() else (0.0, 0.0)
    )
    typical = min(median, 10 * quartile)
    return float(0.3 * typical + 1e-3 * min(sizes.max(), 100 * typical))


def voltage_scale(voltage: np.ndarray) -> np.ndarray:
    """The size against which an error of each voltage is judged."""
    return np.hypot(voltage, small_voltage(voltage))
