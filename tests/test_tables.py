"""Text tables and spreadsheets, as people save them."""

import re

import numpy as np
import pytest
from helpers import TANK_CASE, centre, disc_eigenvalue, image, summary, value_at

import eit_dolfinx as eit

CLEAN = (
    "source,sink,plus,minus,current,voltage\n1,2,3,4,0.001,-0.25\n1,2,4,5,0.001,-0.125\n"
    "2,3,5,1,0.002,1.5\n"
)
ROWS = [line.split(",") for line in CLEAN.splitlines()]
IN_MILLI = "1,2,3,4,1,-250\n1,2,4,5,1,-125\n2,3,5,1,2,1500\n"
VARIANTS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "utf16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": (
        "Gefäß, 20 °C\n"
        + CLEAN.replace("0.00", "")
        .replace("current", "I [µA]")
        .replace(",1,-", ",1000,-")
        .replace(",2,1.5", ",2000,1.5")
    ).encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"(-?\d)\.(\d+)", r'"\1,\2"', CLEAN),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "cr": CLEAN.replace("\n", "\r"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "title and comments": "Tank 3, second run\n# source, sink and so on\n\n" + CLEAN + "# end\n",
    "commented header": "# " + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,,,\n\n"),
    "upper case": CLEAN.upper(),
    "column order": "\n".join(",".join(row[::-1]) for row in ROWS),
    "abmn with units": "A,B,M,N,Current (mA),Voltage [mV]\n" + IN_MILLI,
    "spaces with units": ("A,B,M,N,Current (mA),Voltage [mV]\n" + IN_MILLI).replace(",", " "),
    "units on their own line": "A,B,M,N,I,U\n,,,,mA,mV\n" + IN_MILLI,
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "gaps": CLEAN + "2,3,4,5,0.002,\n3,4,5,1,0.002,NaN\n",
    "MATLAB's complex gap": CLEAN + "2,3,4,5,0.002,NaN+NaNi\n",
    "columns named like ours": CLEAN.replace("\n", ",1,2\n", 2)
    .replace("voltage,1,2", "voltage,frame_time,voltage_std")
    .replace("5\n", "5,3,4\n"),
    "a time that is no number": CLEAN.replace("\n", ",noon\n").replace(
        "voltage,noon", "voltage,time"
    ),
    "complex": CLEAN.replace("1.5", "1.5+0.2i"),
}


def read(tmp_path, content, name="data.csv", **form):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return eit.read_data(tmp_path / name, eit.DataFormat(**form))


def assert_clean(data):
    assert data.voltage.tolist() == [pytest.approx([-0.25, -0.125, 1.5])]
    assert data.protocol.currents[2] == pytest.approx([0, 0.002, -0.002, 0, 0])
    assert data.protocol.channels[2].tolist() == [-1, 0, 0, 0, 1]


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_read_as_the_clean_table(tmp_path, name):
    assert_clean(read(tmp_path, VARIANTS[name]))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("name", ["data.csv", "data.npz"])
def test_any_recording_survives_each_format(tmp_path, name, seed):
    random = np.random.default_rng(seed)
    protocol = eit.Protocol.named(
        8,
        *[("adjacent", "skip-1"), ("trigonometric", "potential"), ("opposite", "potential")][
            seed % 3
        ],
    )
    voltage = random.normal(size=(random.integers(1, 5), len(protocol)))
    voltage[1:][random.random(voltage[1:].shape) < 0.1] = np.nan
    std, time, frequency = (
        values if random.random() < 0.6 else None
        for values in (
            np.abs(voltage),
            np.sort(random.random(len(voltage))),
            random.random(len(voltage)),
        )
    )
    data = eit.Recording(
        protocol, voltage, std, random.random() < 0.5, time, frequency, random.random() < 0.5
    )
    eit.write_data(tmp_path / name, data)
    found = eit.read_data(tmp_path / name).matching(protocol)
    for field in ("voltage", "std", "magnitudes", "time", "frequency", "calibrated"):
        np.testing.assert_equal(getattr(found, field), getattr(data, field))


def test_times_and_frequencies_tell_frames_apart_and_a_cut_one_is_dropped(tmp_path):
    header, *rows = CLEAN.splitlines()
    text = f"Time (ms),frequency [kHz],{header}\n" + "".join(
        f"{t},{f},{row}\n" for t in (0, 50) for f in (1, 10) for row in rows
    )
    data = read(tmp_path, text)
    assert data.time.tolist() == [0, 0, 0.05, 0.05] and data.frequency.tolist() == [1e3, 1e4] * 2
    assert_clean(
        read(
            tmp_path,
            f"frame,{header}\n" + "".join(f"{n},{row}\n" for n in (1, 2) for row in rows)[:-12],
        )
    )


def test_a_spreadsheet(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for row in (["Tank 3"], [], ROWS[0], *([float(cell) for cell in row] for row in ROWS[1:])):
        book.active.append(row)
    book.save(tmp_path / "data.xlsx")
    assert_clean(eit.read_data(tmp_path / "data.xlsx"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-0.125", "-0,125"), "line 3 has 7 cells"),
        (CLEAN.replace(",", ";").replace("1.5", "1,500"), "line 4 .* ambiguous"),
        (CLEAN.replace("1.5", "1.5 mV"), "line 4 .* where a number belongs"),
        (CLEAN.replace("voltage", "voltage [ohm]"), "'ohm' is no unit"),
        (CLEAN.replace("minus", "mins"), "lacks minus"),
        (CLEAN.replace("1,2,3,4", "1,2,3,3"), "line 2, one electrode"),
        (CLEAN.replace("5,1", "5,0"), "line 4.* first_electrode = 0"),
        (CLEAN.replace("0.002", "0"), "line 4, the current"),
        (CLEAN + CLEAN.replace("5\n", "6\n"), "add a column 'frame'"),
        (CLEAN.replace("5,1", "5,90000"), "limit"),
        (CLEAN[:-12], "line 4 has 4 cells"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
        ("", "empty"),
    ],
)
def test_faulty_tables_are_refused_with_file_line_and_cause(tmp_path, content, message):
    with pytest.raises(eit.InputError, match=f"data.csv.*{message}"):
        read(tmp_path, content)


def random_data(random):
    if random.random() < 0.4:
        shape = random.integers(1, 5), random.integers(8, 30)
        points = np.unique(random.normal(size=(shape[1], random.integers(2, 4))), axis=0)
        return eit.ContinuumData(points, random.normal(size=shape), random.normal(size=shape))
    count = int(random.integers(6, 20))
    protocol = eit.Protocol.named(
        count,
        f"skip-{random.integers(3)}",
        current=random.uniform(1e-4, 1e-2),
        driven=random.random() < 0.5,
    )
    voltage = random.normal(size=(random.integers(1, 4), len(protocol))) * 10.0 ** random.integers(
        -6, 3
    )
    voltage[1:][random.random(voltage[1:].shape) < 0.1] = np.nan
    return eit.Recording(
        protocol, voltage, np.abs(voltage) / 100 if random.random() < 0.5 else None
    )


def numbers(data):
    if isinstance(data, eit.ContinuumData):
        return np.r_[data.points.ravel(), data.voltage.ravel(), data.flux.ravel()]
    std = [] if data.std is None else data.std.ravel()
    return np.r_[
        data.voltage.ravel(), std, data.protocol.currents.ravel(), data.protocol.channels.ravel()
    ]


@pytest.mark.parametrize("seed", range(20))
def test_writing_reading_shuffling_and_scaling(tmp_path, seed):
    random = np.random.default_rng(seed)
    data = random_data(random)
    for name in ["data.npz"] * isinstance(data, eit.Recording) + ["data.csv"]:
        eit.write_data(tmp_path / name, data)
        np.testing.assert_array_equal(numbers(eit.read_data(tmp_path / name)), numbers(data))
    header, *rows = (tmp_path / "data.csv").read_text().splitlines()
    np.testing.assert_array_equal(
        numbers(read(tmp_path, "\n".join([header, *random.permutation(rows)]))), numbers(data)
    )
    units = {"voltage": "uV", "std": "mV", "current": "mA", "flux": "mA/m²", "x": "mm", "y": "cm"}
    factors = [
        {"u": 1e6, "m": 1e3, "c": 1e2}[units[n][0]] if n in units else 1 for n in header.split(",")
    ]
    header = ",".join(
        f"{name} [{units[name]}]" if name in units else name for name in header.split(",")
    )
    rows = [
        ",".join(repr(float(cell) * k) for cell, k in zip(row.split(","), factors, strict=True))
        for row in rows
    ]
    np.testing.assert_allclose(
        numbers(read(tmp_path, "\n".join([header, *rows]))), numbers(data), rtol=1e-12
    )


@pytest.mark.parametrize("order", ["fixed", "rotating"])
@pytest.mark.parametrize("driven", [False, True])
@pytest.mark.parametrize(
    ("delimiter", "mark", "flip"), [(",", ".", False), (" ", ",", True), (";", ",", False)]
)
def test_bare_frames(tmp_path, order, driven, delimiter, mark, flip):
    protocol = eit.Protocol.named(16, driven=driven, order=order)
    frames = np.random.default_rng(0).normal(size=(3, len(protocol)))
    text = "\n".join(
        delimiter.join(f"{v:.17g}".replace(".", mark) for v in row)
        for row in (frames if flip else frames.T)
    )
    data = read(tmp_path, "Three frames\n" + text, electrodes=16, drive="adjacent", order=order)
    assert np.array_equal(data.voltage, frames[:, ~protocol.touches_drive])
    assert np.array_equal(data.protocol.channels, protocol.channels[~protocol.touches_drive])


def test_bare_frames_of_another_size_are_refused_with_both_counts(cli, tmp_path):
    (tmp_path / "tank.toml").write_text(TANK_CASE)
    np.savetxt("frame.txt", np.ones(928))
    printed = cli("reconstruct", "tank.toml", "frame.txt", "-o", "out", status=2)
    assert "928" in printed and "256 or 208" in printed and "32 electrodes" in printed
    assert not (tmp_path / "out").exists()


def closed_form_table(tmp_path, keep=lambda angle: True, radius=1.0):
    """For a disc with σ = 2 inside r = 0.5, at uneven points in no order, with 0.1 % noise."""
    random = np.random.default_rng(0)
    angles = [
        a for a in 2 * np.pi * (np.arange(150) + random.uniform(-0.4, 0.4, 150)) / 150 if keep(a)
    ]
    rows = [
        f"{2 * n + k},{radius * np.cos(a)},{radius * np.sin(a)},{wave(n * a)},"
        f"{disc_eigenvalue(n, 0.5, 2.0) * wave(n * a) * random.normal(1, 1e-3)}"
        for n in (1, 2, 3, 4)
        for k, wave in enumerate((np.cos, np.sin))
        for a in angles
    ]
    (tmp_path / "disc.csv").write_text(
        "\n".join(["experiment,x,y,voltage,flux", *random.permutation(rows)])
    )
    (tmp_path / "disc.toml").write_text(
        '[body]\nshape = "disc"\nradius = 1\n[conductivity]\nbackground = 1\n'
    )


@pytest.mark.parametrize("method", ["hybrid", "newton-cg"])
def test_a_table_from_the_closed_form_reconstructs(cli, no_pictures, tmp_path, method):
    closed_form_table(tmp_path)
    assert "No fault" in cli("check", "disc.toml", "disc.csv")
    cli("reconstruct", "disc.toml", "disc.csv", "--method", method, "-o", "out")
    pixels = image("out")
    assert 1.6 < value_at(pixels, (0, 0.2)) < 2.6 and value_at(pixels, (0.85, 0)) == pytest.approx(
        1, abs=0.08
    )
    assert centre(pixels, pixels["conductivity"] - 1) == pytest.approx([0, 0], abs=0.03)
    assert summary("out")["calibration"]["noise"] == pytest.approx(1e-3, rel=0.3)


@pytest.mark.parametrize(
    ("fault", "message"),
    [({"radius": 1.2}, "off the boundary"), ({"keep": lambda a: a < 5}, "no voltage within")],
)
def test_a_table_that_does_not_cover_the_boundary_is_refused(cli, tmp_path, fault, message):
    closed_form_table(tmp_path, **fault)
    assert message in cli("reconstruct", "disc.toml", "disc.csv", "-o", "out", status=2)
