"""The tables and keys of a case file, and the checks on their names and types."""

import math
import re
import tomllib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

from eit_dolfinx import cases, limits
from eit_dolfinx.errors import InputError, check_choice, suggest
from eit_dolfinx.io.files import FilePath, existing, plain_text, read_text, reading
from eit_dolfinx.io.measurements.text.numbers import complex_number

FORMAT_VERSION = 1


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < math.inf


def _is_count(value: object) -> bool:
    return _is_number(value) and float(str(value)).is_integer()


def _list_of(test: Callable[[object], bool]) -> Callable[[object], bool]:
    return lambda value: isinstance(value, list) and all(map(test, value))


def _as_complex(value: object) -> object:
    """Text such as "2+0.5i" as a number, also in a list or a table."""
    if isinstance(value, dict):
        return {key: _as_complex(one) for key, one in value.items()}
    if isinstance(value, list):
        return [_as_complex(one) for one in value]
    if isinstance(value, str) and value.strip().endswith(("i", "j")):
        with suppress(ValueError):
            return complex_number(value)
    return value


def _is_value(value: object) -> bool:
    return _is_number(value) or (isinstance(value, complex) and abs(value) < math.inf)


def is_tensor(value: object) -> bool:
    """Whether it is rows of numbers."""
    return bool(value) and _list_of(_list_of(_is_value))(value)


def _is_material(value: object) -> bool:
    """One value or tensor, or a list of them."""
    return (
        _is_value(value)
        or is_tensor(value)
        or _list_of(lambda v: _is_value(v) or is_tensor(v))(value)
    )


_KINDS: dict[str, tuple[Callable[[object], bool], str]] = {
    "number": (_is_number, "a number"),
    "count": (_is_count, "a whole number"),
    "flag": (lambda v: isinstance(v, bool), "true or false"),
    "word": (lambda v: isinstance(v, str), "a word in quotes"),
    "path": (lambda v: isinstance(v, str), "a file name in quotes"),
    "numbers": (_list_of(_is_number), "a list of numbers"),
    "some": (lambda v: _is_number(v) or _list_of(_is_number)(v), "a number or a list of numbers"),
    "values": (
        lambda v: _is_value(v) or _list_of(_is_value)(v),
        'a number, a complex one such as "2+0.5i", or a list of them',
    ),
    "material": (
        _is_material,
        'a number, a complex one such as "2+0.5i", a tensor such as [[2, 0], [0, 1]], or a list of '
        "them",
    ),
    "materials": (
        lambda v: isinstance(v, dict) and all(map(_is_material, v.values())),
        "a table of values such as { skull = 0.0042, brain = 0.33 }",
    ),
    "points": (_list_of(_list_of(_is_number)), "a list of points such as [[0, 0], [1, 0]]"),
    "places": (
        lambda v: isinstance(v, str) or _list_of(_list_of(_is_number))(v),
        "a list of points such as [[0, 0], [1, 0]], or the name of a survey in quotes",
    ),
    "pairs": (
        _list_of(lambda v: _list_of(_is_count)(v) and len(cast(list, v)) == 2),
        "a list of pairs such as [[12, 13]]",
    ),
    "tags": (_list_of(lambda v: isinstance(v, int | str)), "a list of numbers or names"),
    "options": (lambda v: isinstance(v, dict), 'a table such as { pc_type = "cholesky" }'),
    "tables": (
        _list_of(lambda v: isinstance(v, dict)),
        "tables headed [[conductivity.inclusions]]",
    ),
}


def _keys(**kinds: str) -> dict[str, str]:
    return {key: kind for kind, keys in kinds.items() for key in keys.split()}


KEYS = {
    "body": _keys(
        word="shape cell_type",
        path="mesh file",
        number="radius height scale",
        numbers="size center",
        points="points",
        count="cells",
        flag="long",
    ),
    "electrodes": _keys(
        count="count",
        some="width",
        values="contact_impedance",
        number="first_angle height",
        word="direction shape",
        numbers="angles rings exclude",
        places="centers",
        pairs="swap",
        tags="tags",
    ),
    "protocol": _keys(
        word="drive measure order",
        number="current",
        flag="driven magnitudes",
        count="sign leave_out",
        points="channels",
    ),
    "data": _keys(
        word="voltage_unit current_unit part frames",
        count="first_electrode skip",
        flag="calibrated conjugate",
    ),
    "voltages": _keys(count="count", points="directions"),
    "conductivity": _keys(
        material="background",
        materials="regions",
        some="permittivity frequency",
        tables="inclusions",
    ),
    "reconstruction": _keys(
        word="method penalty",
        number="alpha noise tau rho tolerance",
        numbers="bounds",
        count="max_iterations max_inner",
        flag="resistivity",
    ),
    "solver": _keys(count="degree", options="petsc_options"),
}
_INCLUSION = _keys(
    word="shape",
    numbers="center size",
    number="radius",
    material="value",
    some="permittivity",
    points="points",
    flag="known",
)

# For each shape, the keys that it needs and the others that it takes.
BODIES = {
    "disc": ("radius", "height long cells"),
    "rectangle": ("size", "center height long cells cell_type"),
    "outline": ("", "points file size height long cells scale"),
    "chest": ("", "size height long cells"),
    "cylinder": ("radius height", "cells"),
    "box": ("size", "center cells"),
    "mesh": ("mesh", "height long scale cells"),
}
INCLUSIONS = dict.fromkeys(
    ("disc", "sphere", "blob"), ("center radius value", "known permittivity")
)
INCLUSIONS |= dict.fromkeys(("rectangle", "box"), ("center size value", "known permittivity"))
INCLUSIONS["polygon"] = ("points value", "known permittivity")


def _fold(table: dict[str, Any], where: str) -> dict[str, Any]:
    folded = {key.strip().lower(): value for key, value in table.items()}
    if len(folded) < len(table):
        raise InputError(f"{where} has a key twice, in different letter case. Remove one.")
    return folded


def _unknown(key: str, keys: dict[str, Any], where: str, text: str) -> InputError:
    found = re.search(rf"^[ \t\[]*{re.escape(key)}\s*[=\]]", text, re.MULTILINE | re.IGNORECASE)
    line = f"on line {text.count('\n', 0, found.start()) + 1}, " if found else ""
    homes = [f"[{name}]" for name, known in KEYS.items() if key in known]
    cure = f"It belongs in {' or '.join(homes)}." if homes else suggest(key, keys)
    return InputError(f"{line}{where} has no key '{key}'. {cure}")


def _check_table(table: object, keys: dict[str, str], where: str, text: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table, headed {where}.")
    checked = _fold(table, where)
    for key, value in checked.items():
        if key not in keys:
            raise _unknown(key, keys, where, text)
        test, wanted = _KINDS[keys[key]]
        if keys[key] in ("values", "material", "materials"):
            checked[key] = value = _as_complex(value)
        if not test(value):
            raise InputError(f"{where} {key} must be {wanted}, not {str(value)[:60]!r}.")
        if keys[key] in ("word", "count"):
            checked[key] = value.strip().lower() if keys[key] == "word" else int(value)
        if keys[key] == "options":
            checked[key] = _fold(value, f"{where} {key}")
    return checked


def _check_shape(table: dict[str, Any], shapes: dict[str, tuple[str, str]], where: str) -> None:
    if "shape" not in table:
        raise InputError(f"{where} needs a shape. Choose from: {', '.join(shapes)}.")
    shape = check_choice(f"{where} shape", table["shape"], shapes)
    needed, others = (keys.split() for keys in shapes[shape])
    if missing := [key for key in needed if key not in table]:
        raise InputError(f"{where} is a {shape}, which needs {' and '.join(missing)}.")
    if idle := [key for key in table if key not in ("shape", *needed, *others)]:
        raise InputError(
            f"{where} is a {shape}, which has no {idle[0]}. It takes {', '.join(needed + others)}."
        )


def _literal_path(found: re.Match[str]) -> str:
    """A file's name as escapes that no later tidying touches.

    A backslash is itself, unless it starts a \\u escape.
    """
    name = (
        re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), found[3])
        if found[2] == '"'
        else found[3]
    )
    return found[1] + '"' + "".join(f"\\U{ord(letter):08x}" for letter in name) + '"'


def _load(text: str) -> dict[str, Any]:
    text = plain_text(
        re.sub(
            r"(?im)^([ \t]*(?:mesh|file|centers)\s*=\s*)"
            r"""(["'\u201c\u201e])(.*?)(?:\2|[\u201c\u201d])(?=\s*(#|$))""",
            _literal_path,
            text,
        )
    )
    text = re.sub("[\u201c\u201d\u201e]", '"', text)
    text = re.sub("^```.*", "", text, flags=re.MULTILINE)
    # In a list a comma separates, but after a lone number it can only be a decimal comma.
    text = re.sub(
        r"^([ \t]*\w+[ \t]*=[ \t]*[+-]?(?:0|\d+(?=,(?!\d{3}\b)))),(?=\d)",
        r"\1.",
        text,
        flags=re.MULTILINE,
    )
    text = re.sub(
        r"(=[ \t]*)(true|false)\b", lambda m: m[1] + m[2].lower(), text, flags=re.IGNORECASE
    )
    # Lines of prose above the first table are a title.
    title = re.match(r"([^\[=\n]*\n)*", text)
    text = "\n" * title[0].count("\n") + text[title.end() :] if title else text
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"line (\d+)", str(error))
        shown = f": {text.split('\n')[int(line[1]) - 1].strip()[:80]}" if line else ""
        raise InputError(
            f"it is not valid TOML. {error}{shown}. "
            "Write numbers with a decimal point and no unit, words in "
            "quotes, and comments after #."
        ) from None


def is_surface(tables: dict[str, dict[str, Any]]) -> bool:
    """Whether the body's file is of a format for surfaces, which have yet to be meshed."""
    return tables["body"].get("mesh", "").lower().endswith((".stl", ".obj", ".ply", ".off"))


def _parse(text: str) -> dict[str, dict[str, Any]]:
    document = _fold(_load(text), "the file")
    if document.pop("format_version", 1) not in range(1, FORMAT_VERSION + 1):
        raise InputError("its format_version is that of a newer eit-dolfinx. Upgrade to read it.")
    for name in document:
        if name not in KEYS:
            raise _unknown(name, KEYS, "the top of a case", text)
    tables = {
        name: _check_table(table, KEYS[name], f"[{name}]", text) for name, table in document.items()
    }
    if "body" not in tables:
        raise InputError("it has no [body]. 'eit-dolfinx case tank' prints a case to start from.")
    if "mesh" in tables["body"]:
        tables["body"].setdefault("shape", "mesh")
    _check_shape(tables["body"], BODIES, "[body]")
    if tables["body"]["shape"] == "outline" and ("points" in tables["body"]) == (
        "file" in tables["body"]
    ):
        raise InputError("[body] is an outline, which needs points or else a file.")
    if "mesh" in tables["body"] and "cells" in tables["body"] and not is_surface(tables):
        raise InputError(
            "[body] is a mesh, which has no cells to choose. Only a surface is meshed here."
        )
    if {"size", "scale"} <= tables["body"].keys():
        raise InputError("[body] has both a size and a scale. Remove one.")
    inclusions = tables.get("conductivity", {}).get("inclusions", [])
    for index, inclusion in enumerate(inclusions):
        inclusions[index] = _check_table(inclusion, _INCLUSION, f"inclusion {index + 1}", text)
        _check_shape(inclusions[index], INCLUSIONS, f"inclusion {index + 1}")
    return tables


def beside(case: Path, name: str) -> Path:
    """The path of a file that a case names, from the case's own folder."""
    return case.parent / Path(name.replace("\\", "/")).expanduser()


def read(source: FilePath) -> tuple[Path, dict[str, dict[str, Any]]]:
    """The file that a path or a built-in name means, and its checked tables, with keys and words in
    lower case.

    It must load no solver, since the ranks that are to work are chosen by it.
    """
    if str(source) in cases.names() and not Path(source).is_file():
        source = cases.path(str(source))
    elif not Path(source).exists() and not Path(source).suffix:
        raise InputError(
            f"'{source}' is neither a file nor a built-in case. {suggest(source, cases.names())}"
        )
    file = existing(source, limits.CASE_BYTES)
    with reading(file, "a case"):
        return file, _parse(read_text(file, plain=False))


def mesh_kind(tables: dict[str, dict[str, Any]]) -> str:
    """How the body is meshed: "mesh" if it is from a file, or else a key of `resolution.ACROSS`."""
    shape = tables["body"]["shape"]
    electrodes = tables.get("electrodes")
    if shape in ("mesh", "cylinder") or (electrodes is None and shape in ("rectangle", "box")):
        return shape
    solid = "rings" in (electrodes or {}) or any(
        len(center) == 3 for center in (electrodes or {}).get("centers", [])
    )
    return "cylinder" if shape == "box" or (solid and shape != "disc") else "tank"
