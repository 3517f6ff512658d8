"""Files of measurements: one module a format, behind the table in `readers`."""
