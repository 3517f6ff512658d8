"""What a file has that is not data is either harmless, or named in a note or a refusal."""

import warnings
import zipfile

import device_files as write
import numpy as np
import openpyxl
import pytest
from device_files import adjacent, potentials
from helpers import image, value_at
from PIL import Image, ImageDraw

import eit_dolfinx as eit
from eit_dolfinx.geometry.meshing.gmsh_model import gmsh_model

FRAMES = adjacent(rotating=False) * np.linspace(1, 1.05, 6)[:, None]
BARE = {"electrodes": 16, "drive": "adjacent"}


@pytest.fixture
def read(tmp_path):
    def run(content, name="data.csv", **form):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return eit.read_data(tmp_path / name, eit.DataFormat(**form))

    return run


def row(values, separator=","):
    return separator.join(map(repr, values.tolist()))


def test_rows_of_statistics_are_no_frames(read, caplog):
    rows = [f"10:00:0{second},{row(frame)}" for second, frame in enumerate(FRAMES)]
    rows += [f"mean,{row(FRAMES.mean(axis=0))}", f"std,{row(FRAMES.std(axis=0))}"]
    data = read("\n".join(rows), **BARE)
    assert np.array_equal(data.voltage, FRAMES) and data.time.tolist() == [0, 1, 2, 3, 4, 5]
    assert "lines 7 and 8" in caplog.text


@pytest.mark.parametrize("unit", ["[mV]", "[MV]", "[mVrms]", "(millivolts)", "/ mV"])
def test_every_spelling_of_a_unit_holds_over_a_bare_column(read, unit):
    data = read(f"U {unit}\n" + row(1e3 * FRAMES[0], "\n"), **BARE)
    assert data.voltage[0] == pytest.approx(FRAMES[0], rel=1e-12)


def test_a_unit_that_is_not_understood_is_named(read, caplog):
    read("U [LSB]\n" + row(FRAMES[0], "\n"), **BARE)
    assert "'lsb'" in caplog.text.lower() and "calibrated = false" in caplog.text


def test_a_frequency_s_point_is_as_ambiguous_as_any_other(read):
    table = "source;sink;plus;minus;current;voltage;frequency\n1;2;3;4;0,001;0,25;10.000\n"
    with pytest.raises(eit.InputError, match="10.000"):
        read(table)
    assert read(table.replace("10.000", "10000")).frequency[0] == 1e4


@pytest.mark.parametrize(
    "line", ["rx> {values}", "\x1b[0;32mrx> {values}\x1b[0m", "Frame {number}: [{values}]"]
)
def test_a_console_s_prompts_and_brackets(read, line):
    rows = [line.format(number=k, values=row(frame, ", ")) for k, frame in enumerate(FRAMES)]
    assert np.array_equal(read("\n".join(rows), **BARE).voltage, FRAMES)


@pytest.mark.parametrize("shape", [(208, 100), (100, 208), (20800, 1)])
def test_raw_waveforms_are_told_from_voltages(read, shape):
    waves = 512 + 3e5 * FRAMES[0, :, None] * np.sin(np.arange(100) * 0.6 + 1)
    samples = waves.T if shape == (100, 208) else waves.reshape(shape)
    with pytest.raises(eit.InputError, match="raw waveforms"):
        read("\n".join(map(row, samples)), **BARE)


def test_a_plus_in_a_folder_s_name_joins_nothing(tmp_path):
    folder = tmp_path / "salt+water"
    folder.mkdir()
    np.savetxt(folder / "re.txt", FRAMES)
    np.savetxt(folder / "im.txt", 0.1 * FRAMES)
    np.savez(folder / "all.npz", first=FRAMES, second=2 * FRAMES)
    form = eit.DataFormat(**BARE, part="complex")
    assert np.array_equal(eit.read_data(f"{folder}/all.npz:second", form).voltage, 2 * FRAMES)
    joined = eit.read_data(f"{folder}/re.txt+{folder}/im.txt", form)
    assert joined.voltage == pytest.approx((1 + 0.1j) * FRAMES)
    with pytest.raises(eit.InputError, match=r"salt\+water/lost.txt"):
        eit.read_data(folder / "lost.txt", form)


def workbook(file, voltage):
    book = openpyxl.Workbook()
    book.active.append(["source", "sink", "plus", "minus", "current", "voltage"])
    book.active.append([1, 2, 3, 4, 0.001, voltage])
    book.save(file)


def test_a_workbook_with_macros_is_read_and_a_bare_formula_is_named(tmp_path):
    workbook(tmp_path / "a.xlsm", 0.25)
    with zipfile.ZipFile(tmp_path / "a.xlsm", "a") as archive:
        archive.writestr("xl/vbaProject.bin", bytes(100))
    assert eit.read_data(tmp_path / "a.xlsm").voltage.tolist() == [[0.25]]
    workbook(tmp_path / "b.xlsx", "=1/4")
    with pytest.raises(eit.InputError, match="F2 holds a formula"):
        eit.read_data(tmp_path / "b.xlsx")


def sciospec(changes=(), values=None, second=0):
    """With other header lines, by their number from 1."""
    content = write.sciospec((potentials(16) if values is None else values)[None], second)
    lines = content.decode().split("\r\n")
    for number, text in dict(changes).items():
        lines[number - 1] = text
    return "\r\n".join(line for line in lines if line is not None).encode()


def read_run(folder, frames):
    for number, frame in enumerate(frames, 1):
        (folder / f"run_{number:05}.eit").write_bytes(frame)
    return eit.read_data(folder)


def test_sciospec_frames_of_one_clock_time_follow_their_rate(tmp_path, caplog):
    assert read_run(tmp_path, 4 * [sciospec()]).time == pytest.approx([0, 0.05, 0.1, 0.15])
    assert "clock does not advance" in caplog.text


def test_sciospec_frames_keep_their_own_frequency_and_current(tmp_path):
    faster = sciospec({5: "1e5", 6: "1e5", 9: "0.002"}, 2 * potentials(16), second=1)
    data = read_run(tmp_path, [sciospec(), faster])
    assert data.frequency == pytest.approx([1e3, 1e5])
    assert data.voltage[1] == pytest.approx(data.voltage[0])


@pytest.mark.parametrize(
    "changes",
    [{14: "0", 15: "0", 16: "0"}, {1: "9", 2: None} | dict.fromkeys(range(11, 19))],
    ids=["mode 0", "version 1"],
)
def test_other_sciospec_headers_give_the_same_voltages(read, changes):
    usual = read(sciospec(), "a.eit")
    assert np.array_equal(read(sciospec(changes), "b.eit").voltage, usual.voltage)


def test_a_frame_is_turned_by_its_reference_s_phase(cli, no_pictures, tmp_path):
    body = eit.tank(0.1, eit.Electrodes(count=16, width=0.02), height=0.05, cells=14)
    drives = np.eye(16) - np.roll(np.eye(16), 1, axis=1)
    each = eit.Protocol.from_patterns(1e-3 * drives, np.eye(16))
    model = eit.ElectrodeModel(body, each, contact_impedance=0.01)
    rod = eit.phantoms.Phantom(0.2 + 0j, [eit.phantoms.Ball((0.03, 0.02), 0.035, 0.1 + 0.05j)])
    for name, content in (("rod", rod), ("water", 0.2)):
        found = eit.simulate(model, content, noise=1e-5, refinements=0).voltage.reshape(16, 16)
        (tmp_path / f"{name}.eit").write_bytes(sciospec(values=found * np.exp(-0.52j)))
    (tmp_path / "tank.toml").write_text(
        '[body]\nshape = "disc"\nradius = 0.1\nheight = 0.05\ncells = 8\n'
        "[electrodes]\ncount = 16\nwidth = 0.02"
    )
    cli("reconstruct", "tank.toml", "rod.eit", "--reference", "water.eit", "--complex", "-o", "out")
    assert abs(value_at(image("out"), (-0.05, -0.03), "susceptivity")) < 1e-3
    assert value_at(image("out"), (0.03, 0.02), "susceptivity") == pytest.approx(0.05, rel=0.2)


def test_a_swisstom_frame_of_zeros_is_not_measured(read, caplog):
    frame = 1e11 * (potentials(32, 4) - np.roll(potentials(32, 4), -5, axis=1)).ravel()
    data = read(write.swisstom(frame * np.array([[1], [0], [1j**4]]), 32, 4), "a.eit")
    assert np.isnan(data.voltage).all(axis=1).tolist() == [False, True, False]
    assert "frame 2" in caplog.text


GOE = write.goe(1e3 * FRAMES)


def test_a_draeger_get_file_is_goe_frames_under_a_header(read):
    header = f"---Draeger EIT-Software V4.2---\r\n\r\nName: {write.PATIENT}\r\n\r\n\r\n"
    data = read(header.encode() + GOE, "a.get")
    assert data.voltage == pytest.approx(1e3 * FRAMES) and write.PATIENT not in repr(data.origin)


def test_a_damaged_goe_file_gets_a_note_and_no_warning_of_numpy_s(read, caplog):
    signalling_nan = bytes([1, 0, 0x80, 0x7F])
    damaged = GOE[:1024] + signalling_nan + np.float32(1e30).tobytes() + GOE[1032:]
    with warnings.catch_warnings(action="error"):
        data = read(damaged, "a.get")
    assert np.argwhere(np.isnan(data.voltage)).tolist() == [[1, 0], [1, 1]]
    assert "damaged" in caplog.text


@pytest.mark.parametrize("name", ["Elektrode {}", "électrode n°{}", "pad_{:02}_face"])
def test_the_numbers_in_groups_names_hold_in_any_language(tmp_path, name):
    with gmsh_model() as gmsh:
        gmsh.model.occ.addRectangle(0, 0, 0, 2, 2)
        gmsh.model.occ.synchronize()
        for side in range(1, 5):  # from the bottom, counter-clockwise
            gmsh.model.addPhysicalGroup(1, [side], side, name.format(5 - side))
        gmsh.model.addPhysicalGroup(2, [1])
        gmsh.model.mesh.generate(2)
        gmsh.write(str(tmp_path / "a.msh"))
    centers = eit.ElectrodeModel(eit.read_mesh(tmp_path / "a.msh", electrodes=True)).centers
    assert centers == pytest.approx(np.array([[0, 1], [1, 2], [2, 1], [1, 0]]))


def outline_of(file):
    case = file.with_name("a.toml")
    case.write_text(f'[body]\nshape = "outline"\nfile = "{file.name}"\nsize = [0.3]\ncells = 6')
    return eit.Case(case).body.mesh.geometry.x[:, :2]


def test_a_photo_is_taken_as_a_viewer_shows_it(tmp_path):
    photo = Image.new("L", (200, 400), "white")
    ImageDraw.Draw(photo).ellipse((30, 60, 170, 340), fill="black")
    tags = Image.Exif()
    tags[0x0112] = 6  # to be shown after a quarter turn
    photo.save(tmp_path / "a.jpg", exif=tags)
    assert np.ptp(outline_of(tmp_path / "a.jpg"), axis=0) == pytest.approx([0.3, 0.15], rel=0.02)


def test_a_drawn_line_with_a_gap_is_no_body(tmp_path):
    drawing = Image.new("L", (400, 200), "white")
    ImageDraw.Draw(drawing).arc((30, 30, 370, 170), 3, 357, fill="black", width=4)
    drawing.save(tmp_path / "a.png")
    with pytest.raises(eit.InputError, match="thin line"):
        outline_of(tmp_path / "a.png")
