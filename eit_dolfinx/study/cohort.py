"""Many recordings, each analysed by itself, and the table of them."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from eit_dolfinx.io.results import folders
from eit_dolfinx.io.results import lungs as files

type Row = dict[str, object]

_HEAD = ("file", "folder", "status", "error", "warnings")
_NUMBERS = (
    "basis", "breaths", "breaths_averaged", "rate_per_minute", "heart_rate_per_minute",
    "oscillation_hz", "tidal_change", "end_expiratory_change", "global_inhomogeneity", "pendelluft",
    "crossing_peep", "explained", "frames", "frames_per_second", "unit",
)  # fmt: skip
# The summary's groups of numbers, and what is put before the name of each.
_GROUPS = {
    "shares": "",
    "center_of_ventilation": "",
    "silent_spaces": "silent_",
    "ventilation_delay": "delay_",
    "time_constant": "time_constant_",
}


def folder_names(paths: Sequence[str]) -> list[str]:
    """One for each file's result. Files of the same name are told apart by their number."""
    stems = [re.sub(r"[^\w.-]", "_", Path(path).stem).strip(".") or "_" for path in paths]
    counts = Counter(stem.lower() for stem in [*stems, files.TABLE, folders.SUMMARY])
    plain = [stem if counts[stem.lower()] == 1 else None for stem in stems]
    # No stem has a tilde, so no name is taken twice.
    return [own or f"{stem}~{k}" for k, (own, stem) in enumerate(zip(plain, stems, strict=True), 1)]


def row_of(summary: Mapping[str, Any]) -> Row:
    """The numbers of one recording."""
    row: Row = {"status": "ok", "warnings": " ".join(one["code"] for one in summary["warnings"])}
    if not summary["converged"]:
        row |= {"status": summary["stop_reason"], "error": summary["message"]}
    elif summary["basis"] == "none":
        row["status"] = "no_breathing"
    row |= {name: summary.get(name) for name in _NUMBERS}
    for group, prefix in _GROUPS.items():
        row |= {prefix + name: value for name, value in (summary[group] or {}).items()}
    row |= {f"layer_{k}": share for k, share in enumerate(summary["layers"] or [], 1)}
    row |= {name: len(summary[name]) for name in ("pauses", "manoeuvres", "periods")}
    row["pause_seconds"] = float(sum(one["end"] - one["start"] for one in summary["pauses"]))
    return row | {f"share_{name}": one["share"] for name, one in (summary["regions"] or {}).items()}


def write_cohort(folder: Path, rows: Sequence[Row]) -> None:
    """The table, beside the folders of its rows; on one rank."""
    columns = list(dict.fromkeys([*_HEAD, *_NUMBERS, *(name for row in rows for name in row)]))
    statuses = Counter(str(row["status"]) for row in rows)
    with folders.replacing(folder, {"recordings": dict(statuses)}, [files.TABLE]) as staged:
        files.write_table(staged / files.TABLE, columns, rows)
