"""What the table [conductivity] of a case describes, at each of its frequencies."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from eit_dolfinx.errors import InputError, check_number
from eit_dolfinx.geometry import phantoms
from eit_dolfinx.geometry.phantoms.values import Anisotropic, admittivity
from eit_dolfinx.io.cases.keys import is_tensor

if TYPE_CHECKING:
    from eit_dolfinx.ldg.space import Field

type Keys = Mapping[str, Any]
type Material = complex | Anisotropic


def _inclusion(keys: Keys, value: Material) -> phantoms.Inclusion:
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
        regions: Those of the regions that have their own.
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
        self.regions = {
            name: self._value({"value": value}, "value", f"The region {name}")
            for name, value in table.get("regions", {}).items()
        }
        inclusions = [
            (
                _inclusion(keys, self._value(keys, "value", "An inclusion's value")),
                keys.get("known", False),
            )
            for keys in table.get("inclusions", [])
        ]
        self.known = [inclusion for inclusion, known in inclusions if known]
        self.hidden = [inclusion for inclusion, known in inclusions if not known]
        if (self._base is None and self.known) or (
            self.uniform is None and "permittivity" in table
        ):
            raise InputError(
                f"{'Known inclusions need' if self.known else 'A permittivity needs'} a "
                "background in [conductivity]."
            )

    def _chosen[T](self, given: T | list[T], name: str) -> T:
        if not isinstance(given, list) or is_tensor(given):
            return cast(T, given)
        if not given or len(given) != len(self.frequencies):
            raise InputError(
                f"{name} is a list of {len(given)}, "
                "and needs a frequency in [conductivity] for each."
            )
        return given[np.abs(np.log(np.divide(self.frequencies, self.frequency or 1))).argmin()]

    def _value(self, keys: Keys, key: str, name: str) -> Material:
        value = self._chosen(keys[key], name if key == "value" else key)
        tensor = None
        if is_tensor(value):
            try:
                tensor = np.asarray(Anisotropic(value).tensor)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        else:
            check_number(name, value.real, above=0)
        if np.any(np.imag(value)) and "permittivity" in keys:
            raise InputError(f"{name} is complex, and there is a permittivity too. Remove one.")
        permittivity = self._chosen(keys.get("permittivity", 0), "permittivity")
        if tensor is None:
            return admittivity(value, permittivity, self.frequency)
        dielectric = admittivity(0.0, permittivity, self.frequency)
        return Anisotropic(tensor + dielectric * np.eye(len(tensor)))

    @property
    def typical(self) -> float | None:
        """The size of the background, or else the median of those of the regions, in S/m."""
        values = list(self.regions.values()) if self.uniform is None else [self.uniform]
        sizes = [
            np.mean(np.diag(np.asarray(one.tensor))) if isinstance(one, Anisotropic) else one
            for one in values
        ]
        return float(np.median(np.abs(sizes))) if sizes else None

    @property
    def _base(self) -> "Field | None":
        """What lies under the inclusions."""
        if not self.regions:
            return self.uniform
        return self.regions if self.uniform is None else {None: self.uniform, **self.regions}

    @property
    def background(self) -> "Field | None":
        """With the regions and the known inclusions."""
        if self._base is None or not self.known:
            return self._base
        return phantoms.Phantom(self._base, self.known)

    def phantom(self, *, hidden: bool = True) -> phantoms.Phantom | None:
        """All that is in the body, or without what is `hidden`."""
        if self.background is None:
            return None
        return phantoms.Phantom(self.background, self.hidden * hidden, frequency=self.frequency)
