"""What the table [conductivity] of a case describes, at each of its frequencies."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eit_dolfinx.errors import InputError, check_number
from eit_dolfinx.geometry import phantoms

type Keys = Mapping[str, Any]


def _inclusion(keys: Keys, value: complex) -> phantoms.Inclusion:
    if keys["shape"] == "polygon":
        if len(keys["points"]) < 3 or {len(point) for point in keys["points"]} != {2}:
            raise InputError("A polygon needs at least three points, each [x, y].")
        return phantoms.Polygon(keys["points"], value)
    if len(keys["center"]) not in (2, 3) or len(keys.get("size", keys["center"])) != len(
        keys["center"]
    ):
        raise InputError("An inclusion's center must be [x, y] or [x, y, z], and its size as long.")
    if "size" in keys:
        return phantoms.Box(
            keys["center"], [check_number("size", side, above=0) for side in keys["size"]], value
        )
    kind = phantoms.Blob if keys["shape"] == "blob" else phantoms.Ball
    return kind(keys["center"], check_number("radius", keys["radius"], above=0), value)


class Materials:
    """At one `frequency` in Hz, by default the table's first. A list of values has one for each of
    `frequencies`.

    Attributes:
        uniform: The admittivity of the background in S/m, if it is given.
        known, hidden: The inclusions that are marked as known, and the others.
    """

    def __init__(self, table: Keys, frequency: float | None = None) -> None:
        self.frequencies = [
            check_number("frequency", one, above=0)
            for one in np.ravel(table.get("frequency", [])).tolist()
        ]
        self.frequency = frequency or next(iter(self.frequencies), None)
        self.uniform = (
            self._value(table, "background", "background") if "background" in table else None
        )
        inclusions = [
            (
                _inclusion(keys, self._value(keys, "value", "An inclusion's value")),
                keys.get("known", False),
            )
            for keys in table.get("inclusions", [])
        ]
        self.known = [inclusion for inclusion, known in inclusions if known]
        self.hidden = [inclusion for inclusion, known in inclusions if not known]
        if self.uniform is None and (self.known or "permittivity" in table):
            raise InputError(
                f"{'Known inclusions need' if self.known else 'A permittivity needs'} a "
                "background in [conductivity]."
            )

    def _chosen[T](self, given: T | list[T], name: str) -> T:
        if not isinstance(given, list):
            return given
        if not given or len(given) != len(self.frequencies):
            raise InputError(
                f"{name} is a list of {len(given)}, "
                "and needs a frequency in [conductivity] for each."
            )
        return given[np.abs(np.log(np.divide(self.frequencies, self.frequency or 1))).argmin()]

    def _value(self, keys: Keys, key: str, name: str) -> complex:
        value = self._chosen(keys[key], key)
        check_number(name, value.real, above=0)
        if value.imag and "permittivity" in keys:
            raise InputError(f"{name} is complex, and there is a permittivity too. Remove one.")
        return phantoms.admittivity(
            value, self._chosen(keys.get("permittivity", 0), "permittivity"), self.frequency
        )

    @property
    def background(self) -> complex | phantoms.Phantom | None:
        """With the known inclusions."""
        return (
            phantoms.Phantom(self.uniform, self.known)
            if self.known and self.uniform
            else self.uniform
        )

    def phantom(self, *, hidden: bool = True) -> phantoms.Phantom | None:
        """All that is in the body, or without what is `hidden`."""
        if self.background is None:
            return None
        return phantoms.Phantom(self.background, self.hidden * hidden, frequency=self.frequency)
