"""The named parts of a body, such as its tissues."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Integral

import numpy as np

from eit_dolfinx.errors import InputError, brief

type Key = str | int

_MOST_LISTED = 12  # regions in a message
HOW_TO_GET = (
    "Read a mesh file whose cells have physical groups or tags, give tank() discs to follow, "
    "or give Body(…, regions={name: cell numbers})."
)


class Regions(Mapping[Key, np.ndarray]):
    """The numbers of the cells of each region. One may lie inside another.

    Each is listed once: by its name if it has one, and otherwise by its tag. A named one can be
    looked up by its tag too, if `names` has that.
    """

    def __init__(
        self, cells: Mapping[Key, np.ndarray], names: Mapping[int, str] | None = None
    ) -> None:
        self._cells = dict(cells)
        self._names = dict(names or {})

    @classmethod
    def of_groups(
        cls, groups: Mapping[int, np.ndarray], count: int, names: Mapping[int, str] | None = None
    ) -> "Regions":
        """From the cell numbers of each tag. The others of the `count` cells get the tag 0."""
        groups = {tag: cells for tag, cells in groups.items() if len(cells)}
        if not groups:
            return cls({})
        rest = np.setdiff1d(np.arange(count), np.concatenate(list(groups.values())))
        if len(rest):
            groups[0] = np.r_[groups.get(0, rest[:0]), rest]
        named = {tag: name for tag, name in (names or {}).items() if name and tag in groups}
        cells: dict[Key, np.ndarray] = {}
        for tag in sorted(groups):
            key = named.get(tag, tag)
            cells[key] = np.union1d(cells.get(key, rest[:0]), groups[tag])
        return cls(cells, named)

    @classmethod
    def of_tags(cls, tags: np.ndarray, names: Mapping[int, str] | None = None) -> "Regions":
        """From one tag a cell."""
        groups = {tag: np.flatnonzero(tags == tag) for tag in np.unique(tags).tolist()}
        return cls.of_groups(groups, len(tags), names)

    @classmethod
    def checked(cls, given: object, count: int) -> "Regions":
        """From a user's dictionary, for a body of `count` cells. A mask stands for its cells."""
        if not isinstance(given, Mapping):
            raise InputError(
                f"regions must be a dictionary from name to cell numbers, not {brief(given)}."
            )
        cells: dict[Key, np.ndarray] = {}
        for key, members in given.items():
            numbers = np.asarray(members)
            if numbers.dtype == bool and numbers.shape == (count,):
                numbers = np.flatnonzero(numbers)
            if not isinstance(key, str | Integral):
                raise InputError(f"A region's name must be a word or a whole number, not {key!r}.")
            whole = numbers.dtype.kind in "iu" and numbers.ndim == 1 and len(numbers) > 0
            if not whole or numbers.min() < 0 or numbers.max() >= count:
                raise InputError(
                    f"The region {key!r} must be some cell numbers from 0 to {count - 1}, "
                    f"or a mask of the {count} cells that holds some; not {brief(members)}."
                )
            cells[key if isinstance(key, str) else int(key)] = np.unique(numbers)
        return cls(cells)

    def __getitem__(self, key: Key) -> np.ndarray:
        return self._cells[key if key in self._cells else self._names[key]]  # type: ignore[index]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._cells)

    def __len__(self) -> int:
        return len(self._cells)

    def __repr__(self) -> str:
        return repr(self._cells)

    def require(self, what: str) -> None:
        """Refuse `what` needs regions, if there are none."""
        if not self:
            raise InputError(f"{what} needs a body with regions. {HOW_TO_GET}")

    def listed(self, keys: Iterable[Key] | None = None) -> str:
        """Their names in a message."""
        words = [repr(key) for key in (self if keys is None else keys)]
        more = ", …" if len(words) > _MOST_LISTED else ""
        return ", ".join(words[:_MOST_LISTED]) + more

    def meant(self, key: object) -> Key:
        """The region that a user means by a name, in any letter case, or by a tag, even as text."""
        if key in self._cells:
            return key  # type: ignore[return-value]
        spellings = [(own, own) for own in self] + list(self._names.items())
        found = {own for word, own in spellings if str(word).lower() == str(key).lower()}
        if len(found) != 1:
            raise InputError(f"The body has no region {brief(key)}. It has: {self.listed()}.")
        return found.pop()

    def innermost(self, keys: Sequence[Key], count: int) -> np.ndarray:
        """For each of `count` cells, the place among `keys` of the smallest region that holds it.

        It is −1 where none does.
        """
        places = np.full(count, -1)
        for place in sorted(range(len(keys)), key=lambda place: -len(self[keys[place]])):
            cells = self[keys[place]]
            outer = places[cells].max()
            if outer >= 0 and (places[cells].min() < outer or len(self[keys[outer]]) == len(cells)):
                raise InputError(
                    f"The regions {keys[outer]!r} and {keys[place]!r} share cells, and neither "
                    "lies within the other, so those cells would have two values. Leave one out."
                )
            places[cells] = place
        return places
