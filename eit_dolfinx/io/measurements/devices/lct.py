"""The Manchester LCT's text files: a header of # lines, then rows of real and imaginary volts and
the current.
"""

import re

import numpy as np

from eit_dolfinx.errors import InputError
from eit_dolfinx.findings import note
from eit_dolfinx.io.measurements.devices.common import device_phase, part
from eit_dolfinx.io.measurements.source import Source
from eit_dolfinx.models.data.origin import Origin
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.models.protocols import Protocol


def read(source: Source) -> Recording | None:
    head = source.start[:4000]
    if not (
        head.lstrip(b"\xef\xbb\xbf").startswith(b"#")
        and re.search(rb"(?im)^#Strategy,", head)
        and re.search(rb"(?im)^#Start", head)
    ):
        return None
    header = "\n".join(line for line in source.lines if line.startswith("#"))
    count, length = (
        re.search(rf"(?im)^#{name}, *(\d+)", header) for name in ("Electrodes", "Length")
    )
    if not (count and length and re.search(r"(?im)^#Strategy, *Adjacent", header)):
        raise InputError(
            "it is an LCT file of another strategy than Adjacent, the only one known. "
            "Export the voltages as a table."
        )
    protocol = Protocol.named(int(count[1]))
    if int(length[1]) != len(protocol):
        raise InputError(
            f"it has {length[1]} values a frame, "
            f"but adjacent pairs of its {count[1]} electrodes give {len(protocol)}."
        )
    rows = [line.split() for line in source.lines if line.strip() and not line.startswith("#")]
    frames, rest = divmod(len(rows) - (len(rows[-1]) != 3), len(protocol))
    if frames == 0:
        raise InputError("it ends before its first frame does. Copy it again.")
    # The device repeats its last row.
    if rest > 1:
        note("cut_frame", f"The file ends within frame {frames + 1}, which is left out.")
    values = np.array(rows[: frames * len(protocol)], dtype=float).reshape(frames, len(protocol), 3)
    # The voltages are far more reciprocal as they are than over each row's own current, which is a
    # noisy reading.
    protocol = Protocol.named(protocol.electrodes, current=float(np.median(values[..., 2])))
    kilohertz = re.search(r"(?im)^#Operating_Frequency[ ,]*(\d+(?:\.\d+)?)[ ,]*kHz", header)
    frequency = 1e3 * float(kilohertz[1]) if kilohertz else None
    voltage = values[..., :2] @ [1, 1j]
    rotation = device_phase(protocol, -voltage, frequency)
    voltage = part(source, voltage * np.exp(-1j * rotation.removed))
    data = Recording(protocol, voltage, None, True, frequency=frequency)  # type: ignore[arg-type]
    return data.traced(Origin(phases=(rotation,)))
