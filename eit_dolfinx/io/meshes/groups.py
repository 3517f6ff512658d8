"""Which of a mesh file's boundary groups are electrodes."""

import re
from collections.abc import Sequence

from eit_dolfinx.errors import InputError

Tags = Sequence[int | str] | bool


def electrode_tags(groups: dict[int, str], wanted: Tags) -> list[int]:
    """The boundary groups that are electrodes, in order, from all groups' numbers and names."""
    if wanted is False:
        return []
    if wanted is not True:
        by_name = {name: tag for tag, name in groups.items() if name}
        for tag in wanted:
            if tag not in groups and tag not in by_name:
                known = [f"{tag} ({name})" if name else str(tag) for tag, name in groups.items()]
                raise InputError(f"it has no boundary group {tag!r}. It has: {', '.join(known) or 'none'}.")
        return [by_name.get(tag, tag) for tag in wanted]  # type: ignore[arg-type, misc]
    numbered = {
        tag: int(found[1])
        for tag, name in groups.items()
        if (found := re.fullmatch(r"(?:electrode|elec|el|e)[ _-]*(\d+)", name.lower()))
    }
    if len(groups) < 2:
        raise InputError("it has no tagged electrodes. Put each electrode in a physical group of its own.")
    return sorted(numbered, key=numbered.__getitem__) if numbered else sorted(groups)
