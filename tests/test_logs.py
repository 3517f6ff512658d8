"""Bare numbers as home-built devices and data tools write them, and files that could be read in two
ways.
"""

import numpy as np
import pytest
import scipy.io
from device_files import adjacent
from helpers import TANK_CASE

import eit_dolfinx as eit

FRAMES = -adjacent(rotating=False) * np.array([[1.0], [1.01], [1.03], [1.02]])
PAIRS = eit.Protocol.named(16)


def lines(rows, delimiter=",", before="", titles=None):
    text = "".join(
        before.format(n) + delimiter.join(f"{value:.17g}" for value in row) + "\n"
        for n, row in enumerate(rows)
    )
    return text if titles is None else f"{delimiter.join(map(str, titles))}\n{text}"


def read(tmp_path, text, name="log.txt", **form):
    (tmp_path / name).write_text(text)
    return eit.read_data(tmp_path / name, eit.DataFormat(electrodes=16, drive="adjacent", **form))


LOGS = {
    "labels": lines(FRAMES, ", ", "frame : "),
    "numbered labels and chatter": "Ready.\n" + lines(FRAMES, " ", "Frame {}: ") + "bye\n",
    "a letter first": lines(FRAMES, ",", "F,"),
    "serial monitor": lines(FRAMES, " ", "12:00:0{}.250 -> "),
    "markers": "".join(f"F\n{lines(frame.reshape(16, 13), ' ')}" for frame in FRAMES),
    "markers in a column": "".join(
        f"Frame {n}\n{lines(frame[:, None])}" for n, frame in enumerate(FRAMES)
    ),
    "blocks": "\n".join(lines(frame.reshape(16, 13), "\t") for frame in FRAMES),
    "stacked": lines(FRAMES.reshape(-1, 1)),
    "index column": lines(FRAMES.T, ",", "{},", ["channel", *"abcd"]),
    "pandas": lines(FRAMES, titles=range(208)),
    "pandas with its index": lines(FRAMES, ",", "{},", ["", *range(208)]),
    "clock": lines(FRAMES, ";", "2025-01-02 12:00:0{};"),
    "time": lines(FRAMES, ",", "0.{}5,", ["time [s]", *(f"v{n}" for n in range(208))]),
    "millivolts": lines(1e3 * FRAMES.T, titles=["Voltage [mV]"] * 4),
    "trailing commas": lines(FRAMES).replace("\n", ",\n"),
    "complex": "".join(
        " ".join(f"({value:.17e}+1.0e-05j)" for value in row) + "\n" for row in FRAMES
    ),
    "real and imaginary": lines(
        np.repeat(FRAMES, 2, axis=1),
        titles=[f"m{n}_{part}" for n in range(208) for part in ("re", "im")],
    ),
}
CUT = {
    "line": lines([*FRAMES, FRAMES[0, :50]]),
    "number": lines([*FRAMES, FRAMES[0, :-1]])[:-1] + ",-9.5e-0",
    "block": LOGS["markers"] + "F\n" + lines(FRAMES[0].reshape(16, 13)[:5], " ")[:-30],
    "column": lines(np.r_[FRAMES.ravel(), FRAMES[0, :50]][:, None]),
}


@pytest.mark.parametrize("name", LOGS)
def test_logs_give_their_frames(tmp_path, name):
    data = read(tmp_path, LOGS[name])
    assert data.voltage == pytest.approx(FRAMES, rel=1e-12) and data.protocol.same_as(PAIRS)
    assert (data.time is not None) == (name in ("serial monitor", "clock", "time"))


@pytest.mark.parametrize("name", CUT)
def test_a_log_that_is_cut_off_loses_its_last_frame_with_a_note(tmp_path, caplog, name):
    assert read(tmp_path, CUT[name]).voltage == pytest.approx(FRAMES) and "left out" in caplog.text


def test_a_long_plain_file_is_read_alike(tmp_path, monkeypatch):
    monkeypatch.setattr("eit_dolfinx.io.measurements.text.grid._LONG", 0)
    for name, text in LOGS.items():
        assert read(tmp_path, text).voltage == pytest.approx(FRAMES), name


def test_text_among_the_numbers_is_refused(tmp_path):
    rows = lines(FRAMES[:1].T).splitlines()
    with pytest.raises(eit.InputError, match="line 8 has 'ERROR'"):
        read(tmp_path, "\n".join([*rows[:7], "ERROR", *rows[8:]]))


def test_amplitudes_and_angles_need_their_titles(tmp_path):
    pairs = np.stack([np.abs(FRAMES), np.full_like(FRAMES, -30)], axis=2).reshape(4, -1)
    titles = [f"m{n}_{part}" for n in range(208) for part in ("amp", "deg")]
    assert read(tmp_path, lines(pairs, titles=titles), magnitudes=True).voltage == pytest.approx(
        np.abs(FRAMES)
    )
    with pytest.raises(eit.InputError, match="416 numbers a frame, which is twice 208"):
        read(tmp_path, lines(pairs))


def test_half_frames_and_channels_away_from_the_drive(tmp_path):
    half = PAIRS.channels.argmax(axis=1) > PAIRS.currents.argmax(axis=1)
    assert read(tmp_path, lines(FRAMES[:1, half])).protocol.same_as(PAIRS[half])
    far = ~np.isin((PAIRS.channels.argmax(axis=1) - PAIRS.currents.argmax(axis=1)) % 16, (2, 14))
    for text in (lines(FRAMES), lines(FRAMES[:, far])):
        data = read(tmp_path, text, leave_out=1)
        assert data.protocol.same_as(PAIRS[far]) and data.voltage == pytest.approx(FRAMES[:, far])


def test_a_case_may_list_its_channels(tmp_path):
    (tmp_path / "case.toml").write_text(
        TANK_CASE + "channels = [[1, 9, 3, 4], [2, 7, 16, 5], [3, 1, 8, 6]]"
    )
    (tmp_path / "data.txt").write_text("0.1 0.2 0.3\n")
    data = eit.Case(tmp_path / "case.toml").read(tmp_path / "data.txt")
    assert data.voltage.tolist() == [[0.1, 0.2, 0.3]] and data.protocol.channels[
        1, [4, 15]
    ].tolist() == [-1, 1]


def test_empty_cells_are_not_measured(tmp_path):
    import openpyxl

    gaps = FRAMES.copy()
    gaps[:, [0, 207]] = gaps[3, 5] = np.nan
    np.testing.assert_array_equal(read(tmp_path, lines(gaps).replace("nan", "")).voltage, gaps)
    gaps[:, 207] = FRAMES[:, 207]
    gaps[:, 0] = FRAMES[:, 0]
    gaps[:, 9] = np.nan
    np.testing.assert_array_equal(read(tmp_path, lines(gaps.T).replace("nan", "")).voltage, gaps)
    book = openpyxl.Workbook()
    for row in np.where(np.arange(208) == 9, FRAMES, gaps).T.tolist():
        book.active.append([None if np.isnan(value) else value for value in row])
    book.save(tmp_path / "a.xlsx")
    data = eit.read_data(tmp_path / "a.xlsx", eit.DataFormat(electrodes=16, drive="adjacent"))
    assert np.argwhere(np.isnan(data.voltage)).tolist() == [[3, 5]]


@pytest.mark.parametrize("along", [True, False])
def test_the_voltages_tell_rows_from_columns(tmp_path, caplog, along):
    frames = FRAMES[0] * np.random.default_rng(0).normal(1, 0.01, (256, 208))
    assert read(tmp_path, lines(frames if along else frames.T)).voltage == pytest.approx(frames)
    assert f"taken as 256 frames in {'rows' if along else 'columns'}" in caplog.text


def test_what_the_voltages_cannot_tell_is_refused_until_the_case_says(tmp_path):
    text = lines(np.random.default_rng(0).normal(size=(256, 208)))
    with pytest.raises(eit.InputError, match="ambiguous.*frames = "):
        read(tmp_path, text)
    assert read(tmp_path, text, frames="rows").frames == 256


def test_variables_keep_their_letter_case_and_structs_are_frames(tmp_path):
    structs = np.array(
        [(frame, 0.5 * n) for n, frame in enumerate(FRAMES)],
        dtype=[("meas", object), ("time", object)],
    )
    scipy.io.savemat(
        tmp_path / "a.mat",
        {"v": FRAMES[0], "V": FRAMES[1], "vh": {"meas": FRAMES[2]}, "vi": structs},
    )
    form = eit.DataFormat(electrodes=16, drive="adjacent")
    for name, frames in (
        ("v", FRAMES[:1]),
        ("V", FRAMES[1:2]),
        ("vh", FRAMES[2:3]),
        ("vi", FRAMES),
    ):
        data = eit.read_data(f"{tmp_path}/a.mat:{name}", form)
        assert np.array_equal(data.voltage, frames)
    assert data.time.tolist() == [0, 0.5, 1, 1.5]


@pytest.mark.parametrize("name", ["a.csv", "a.npz"])
@pytest.mark.parametrize(
    "more",
    [
        "sign = -1",
        '[data]\nvoltage_unit = "mV"\ncurrent_unit = "mA"\nfirst_electrode = 0',
        'measure = "potential"\nsign = -1\n[data]\nskip = 1',
    ],
)
def test_a_case_reads_back_what_it_simulated(cli, tmp_path, more, name):
    (tmp_path / "case.toml").write_text(
        f"[conductivity]\nbackground = 0.02\n{TANK_CASE.replace('16', '8')}{more}"
    )
    cli("simulate", "case.toml", "-o", name, "--cells", 4)
    assert "A uniform body of 0.02 S/m" in cli("check", "case.toml", name).replace(
        "0.01999", "0.02"
    ).replace("0.02001", "0.02")


def test_too_many_values_are_refused_before_they_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr("eit_dolfinx.limits.VALUES", 100_000)
    monkeypatch.setattr(np, "load", None)
    monkeypatch.setattr("eit_dolfinx.io.measurements.text.lines.read_text", None)
    np.savez_compressed(tmp_path / "a.npz", voltages=np.ones((600, 208), dtype=np.int8))
    with pytest.raises(eit.InputError, match="124,800 values are more than the limit"):
        eit.read_data(tmp_path / "a.npz")
    with pytest.raises(eit.InputError, match="values are more than the limit"):
        read(tmp_path, lines(np.ones((600, 208))))


def test_a_line_of_units_belongs_to_the_titles_above_it(measure, tmp_path):
    frame = measure(1.0, eit.Protocol.named(16)).voltage[0]
    form = eit.DataFormat(electrodes=16, drive="adjacent")
    rows = "".join(f"{1e3 * abs(value)},{180.0 * (value < 0)}\n" for value in frame)
    (tmp_path / "log.csv").write_text(f"amplitude,angle\nmV,deg\n{rows}")
    assert eit.read_data(tmp_path / "log.csv", form).voltage == pytest.approx(frame[None])
