"""Which of a mesh file's boundary groups are electrodes."""

import difflib
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import note
from eit_dolfinx.geometry.body import MeshArrays

Tags = Sequence[int | str] | bool


def electrode_number(name: str) -> int | None:
    """The 3 of a name like "electrode 3"."""
    found = re.fullmatch(r"(?:electrode|elec|el|e)[ _-]*(\d+)", name.lower())
    return int(found[1]) if found else None


def _numbered(groups: dict[int, str]) -> dict[int, int]:
    """By tag, the numbers in the names of electrodes.

    In any language, those are the commonest names that differ by a number alone.
    """
    known = {tag: electrode_number(name) for tag, name in groups.items()}
    if any(number is not None for number in known.values()):
        return {tag: number for tag, number in known.items() if number is not None}
    families: dict[str, dict[int, int]] = defaultdict(dict)
    for tag, name in groups.items():
        if found := re.fullmatch(r"(.*?)(\d+)(\D*)", name.lower()):
            families[re.sub(r"[\W_]", "", found[1] + found[3])][tag] = int(found[2])
    largest = max(families.values(), key=len, default={})
    if 2 * len(largest) > len(groups) and len(largest) > 1:
        return largest
    if len(families) > 1 or len(largest) > 1:
        note(
            "electrode_numbers",
            "The groups' names are not one word with a number, so their numbers are not used. "
            "The electrodes are in the order of the groups' tags; [electrodes] tags gives another.",
        )
    return {}


def electrode_tags(groups: dict[int, str], wanted: Tags) -> list[int]:
    """The boundary groups that are electrodes, in order, from all groups' numbers and names."""
    if wanted is False:
        return []
    if wanted is not True:
        by_name = {name: tag for tag, name in groups.items() if name}
        for tag in wanted:
            if tag not in groups and tag not in by_name:
                known = [f"{tag} ({name})" if name else str(tag) for tag, name in groups.items()]
                raise InputError(
                    f"it has no boundary group {tag!r}. It has: {', '.join(known) or 'none'}."
                )
        return [by_name.get(tag, tag) for tag in wanted]  # type: ignore[arg-type, misc]
    numbered = _numbered(groups)
    if len(groups) < 2:
        raise InputError(
            "it has no tagged electrodes. Put each electrode in a physical group of its own."
        )
    if not numbered:
        if len(groups) < max(groups) - min(groups) + 1 <= len(groups) + 2:
            note(
                "electrode_numbers",
                f"The groups {sorted(groups)} have a gap, "
                f"and are taken as electrodes 1 to {len(groups)}.",
            )
        return sorted(groups)
    numbers = sorted(numbered.values())
    if numbers != list(range(numbers[0], numbers[0] + len(numbers))):
        twice = [number for number in numbers if numbers.count(number) > 1]
        problem = "named twice" if twice else "missing"
        number = (
            twice[0]
            if twice
            else next(n for n in range(numbers[0], numbers[-1]) if n not in numbers)
        )
        rest = [repr(name or tag) for tag, name in groups.items() if tag not in numbered]
        raise InputError(
            f"electrode {number} is {problem}, so those after it would be renumbered. "
            "The other groups are: "
            f"{', '.join(rest) or 'none'}. Rename the group, "
            "or list the electrodes in [electrodes] tags."
        )
    example = groups[min(numbered, key=numbered.__getitem__)]
    others = [name for tag, name in groups.items() if tag not in numbered]
    alike = [
        name
        for name in others
        if re.search(r"\d", name)
        or difflib.get_close_matches(name.lower(), ["electrode 1"], 1, 0.7)
    ]
    if alike:
        note(
            "electrode_numbers",
            f"The groups {alike[:6]} are not named like '{example}', "
            "and are not taken as electrodes.",
        )
    if numbers[0] > 1:
        note(
            "electrode_numbers",
            f"The group named electrode {numbers[0]} is the first, and is taken as electrode 1.",
        )
    return sorted(numbered, key=numbered.__getitem__)


def without_wall(arrays: MeshArrays) -> MeshArrays:
    """Electrodes never touch.

    If one group touches several that do not touch each other, it is the wall.
    """
    pairs = np.unique(
        np.c_[arrays.facets.ravel(), np.repeat(arrays.labels, arrays.facets.shape[1])], axis=0
    )
    meetings = np.c_[pairs[:-1, 1], pairs[1:, 1]][np.diff(pairs[:, 0]) == 0]
    groups, uses = np.unique(np.unique(meetings, axis=0), return_counts=True)
    if len(groups) < 3 or uses.max() < len(groups) - 1 or uses.sum() > 2 * uses.max():
        return arrays
    wall = groups[uses.argmax()]
    note(
        "wall",
        f"Boundary group number {wall} in order touches {uses.max()} others, "
        "so it is taken as the wall and not as an electrode.",
    )
    kept = arrays.labels != wall
    return replace(
        arrays, facets=arrays.facets[kept], labels=(arrays.labels - (arrays.labels > wall))[kept]
    )
