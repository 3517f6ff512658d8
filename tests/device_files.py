"""Small files in the layouts of instruments, written from their published descriptions."""

import struct

import numpy as np

from eit_dolfinx.diagnosis.discs import ring_resistance

PATIENT = "Private Patient 4711"


def potentials(count, skip=0):
    """Of a uniform disc, for 1 mA through each pair of electrodes: (drives, electrodes)."""
    drives = np.eye(count) - np.roll(np.eye(count), skip + 1, axis=1)
    return 1e-3 * drives @ np.pad(ring_resistance(count), (0, 1))


def adjacent(rotating):
    """The 208 magnitudes of 16 electrodes, each a little different."""
    grid = np.abs(potentials(16) - np.roll(potentials(16), -1, axis=1)) * (
        1 + 1e-3 * np.arange(256).reshape(16, 16)
    )
    order = [(d, (d + k) % 16) for d in range(16) for k in range(2, 15)]
    return np.array([grid[pair] for pair in (order if rotating else sorted(order))])


def goe(frames):
    rest = np.tile(np.repeat([0.9, 0.3, 0.0], 16), (len(frames), 1))
    return np.c_[frames, rest].astype("<f4").tobytes()


def sheffield(records):
    return np.asarray(records, "<f4").tobytes()


def draeger(frames, version=51):
    text = (
        f"\r\n---Draeger EIT-Software V1.20---\r\nName : {PATIENT}\r\nFrequency [kHz]: "
        "  96.5\r\nFramerate [Hz]: "
        "20\r\nAmplitude [uA]: 8000\r\n"
    )
    content = struct.pack("<3i", version, len(text) + 4, 0) + text.encode("latin-1")
    for index, frame in enumerate(frames):
        numbers = np.zeros(686)
        numbers[0] = (86_399.96 + index / 20) / 86_400 % 1
        numbers[1:209] = frame.real
        numbers[323:531] = frame.imag
        content += numbers.astype("<f8").tobytes().ljust(5495, b"\0")
    return content


def swisstom(frames, count, skip, version=b"\0\0\0\3"):
    header = (version + bytes(20) + PATIENT.encode("utf-16-be")).ljust(2024, b"\0")
    content = (header + struct.pack(">4f2i", 10, 5, 100, 20, skip, count)).ljust(
        2136 + 4 * count, b"\0"
    )
    for index, frame in enumerate(frames):
        block = np.c_[frame.real, frame.imag].round().astype("<i4").tobytes()
        body = (
            struct.pack("<15i", 0x53776973, 0x73746F6D, *[0] * 8, 12, 0, 16, len(block), 1)
            + bytes(28)
            + block
        )
        content += struct.pack(">qi", 10**12 + 100 * index, len(body)) + body
    return content


def sciospec(values, second=0, skip=0, version=2, old=False):
    """`values` are potentials (frequencies, drives, 16); the file has 32 columns."""
    head = [
        version,
        PATIENT,
        f"2025.02.12. 13:19:{second:06.3f}",
        1e3,
        1e3 * 10 ** (len(values) - 1),
        1,
        len(values),
        0.001,
        20,
        0,
    ]
    if not old:
        listed = ",".join(map(str, range(1, 17))), ",".join(map(str, range(1, 33)))
        head += [
            1,
            1,
            1,
            1,
            1,
            f"MeasurementChannels: {listed[0]}",
            f"MeasurementChannelsIndependentFromInjectionPattern: {listed[1]}",
        ]
    lines = [len(head) + 1, *head]
    for drive in range(16):
        lines.append(f"{drive + 1} {(drive + skip + 1) % 16 + 1}")
        lines += [
            "\t".join(f"{z.real:.12e}\t{z.imag:.12e}" for z in np.r_[row, np.full(16, 1e-7)])
            for row in values[:, drive]
        ]
    return "".join(f"{line}\r\n" for line in lines).encode()


def lct(frame, strategy="Adjacent"):
    head = (
        f"#MEAS\n#Length, 208\n#Electrodes, 16\n#Strategy, {strategy} , "
        "Partial\n#Operating_Frequency 10 , "
        "KHz\n#Start\n"
    )
    return (
        head + "".join(f"{z.real:.9g} {z.imag:.9g} 0.0003\n" for z in [*frame, frame[-1]])
    ).encode()
