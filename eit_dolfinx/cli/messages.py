"""A result in a few lines of text."""

from collections.abc import Iterator

from eit_dolfinx.errors import counted
from eit_dolfinx.imaging.found import FoundObject
from eit_dolfinx.imaging.summary import Summary, shown_quantity, shown_value


def _with_error(value: float, std: float | None, style: str) -> str:
    return format(value, style) + ("" if std is None else f" ± {std:.2g}")


def _object(found: FoundObject, value: str) -> str:
    errors = found.get("center_std", [None] * len(found["center"]))
    place = ", ".join(
        _with_error(x, std, "z.4f") for x, std in zip(found["center"], errors, strict=True)
    )
    if "volume" in found:
        size = f"{_with_error(found['volume'], found.get('volume_std'), '.3g')} m³"
    else:
        size = f"{_with_error(found['area'], found.get('area_std'), '.3g')} m²"
    return f"  {found['kind']} object at ({place}) m: {size}, {value}"


def resumption(summary: Summary) -> str:
    """From where a run went on that was asked to."""
    if "resumed_frames" in summary:
        return f"Resumed after {counted(summary['resumed_frames'], 'frame')}."
    if "resumed_at" in summary:
        return f"Resumed after step {summary['resumed_at']}."
    return "There was no checkpoint to resume from."


def outcome(summary: Summary) -> Iterator[str]:
    """The verdict, what was fitted, and the objects."""
    steps = counted(summary["iterations"], "step")
    if "each_frame" in summary:
        steps = counted(summary["frames"], "frame")
    yield f"{summary['message']} ({summary['stop_reason']}; {steps}, {summary['seconds']:.1f} s)"
    calibration = summary["calibration"]
    relative = calibration.get("nominal_scale", False)
    unit = "× the background" if relative else shown_quantity(summary)[1]
    if calibration["fitted"]:
        names = ", ".join(name.replace("_", " ") for name in calibration["fitted"])
        background = shown_value(summary, calibration["background"])[0]
        level = "" if relative else f" The background is {background:.4g} {unit}."
        yield f"Fitted: {names}.{level}"
    if "background_susceptivity" in calibration and not relative:
        yield f"The background's susceptivity is {calibration['background_susceptivity']:.4g} S/m."
    if relative:
        yield (
            "The voltages are magnitudes or have no unit, "
            "so conductivities are relative to a background of about 1."
        )
    if summary.get("relative_error") is not None:
        yield (
            f"Against the truth: height {summary['height']:.4g}, "
            f"relative error {summary['relative_error']:.3f}."
        )
    if "parameters" in summary:
        spreads = summary.get("parameters_std", [None] * len(summary["parameters"]))
        pairs = zip(summary["parameters"], spreads, strict=True)
        yield f"Parameters: {', '.join(_with_error(*pair, 'z.4g') for pair in pairs)}."
    for name, region in summary.get("regions", {}).items():
        value = _with_error(*shown_value(summary, region["conductivity"], region["std"]), ".4g")
        if "susceptivity" in region:
            imaginary = _with_error(region["susceptivity"], region["susceptivity_std"], "z.4g")
            value += f"{' Ω·m' if unit == 'Ω·m' else ''}, susceptivity {imaginary}"
        last = "S/m" if "susceptivity" in region and not relative else unit
        yield f"  region {name}: {value} {last}"
    for found in summary.get("objects", []):
        yield _object(found, f"{shown_value(summary, found['conductivity'])[0]:.3g} {unit}")
    if summary.get("objects") == []:
        yield "The data need no object."
