"""The files of instruments, recognised by their content."""

import zipfile

import device_files as write
import numpy as np
import pytest
from device_files import PATIENT, adjacent, potentials
from helpers import SAMPLES, summary

import eit_dolfinx as eit

FRAMES = adjacent(rotating=True) * np.array([[1.0], [1.1], [1.2]])
SKIPPING = (potentials(32, 4) - np.roll(potentials(32, 4), -5, axis=1)).ravel()
FILES = {
    "goe": write.goe(1e3 * FRAMES),
    "sheffield": write.sheffield(1000.0 + np.arange(4 * 104).reshape(4, 104)),
    "draeger": write.draeger(1e3 * FRAMES * np.exp(-0.197j)),
    "swisstom": write.swisstom(
        1e11 * np.exp(2j) * SKIPPING * np.array([[1.0], [1.1], [1.2]]), 32, 4
    ),
    "sciospec": write.sciospec(potentials(16)[None]),
    "lct": write.lct(adjacent(rotating=False) + 0j),
}


def read(tmp_path, content, name="recording.bin", **form):
    (tmp_path / name).write_bytes(content)
    return eit.read_data(tmp_path / name, eit.DataFormat(**form))


def assert_uniform_disc(data, voltage=None):
    """The values must belong to the protocol that came with them."""
    expected = data.protocol.read(write.ring_resistance(data.protocol.electrodes))
    ratios = (data.voltage[0] if voltage is None else voltage) / (
        np.abs(expected) if data.magnitudes else expected
    )
    assert 0 < ratios.max() < 1.3 * ratios.min()


def test_goe_with_its_settings_whatever_the_case_says(tmp_path):
    (tmp_path / "a.prl").write_text(
        "Framerate = 25 per second\nFrequency of injected current = 48828.1250 Hz\n"
    )
    data = read(tmp_path, FILES["goe"], "a.dat", drive="opposite", sign=-1, voltage_unit="mV")
    assert data.voltage == pytest.approx(1e3 * FRAMES) and data.time == pytest.approx(
        [0, 0.04, 0.08]
    )
    assert data.frequency[0] == 48828.125 and data.protocol.currents.max() == pytest.approx(
        0.9 * 0.00512
    )
    assert_uniform_disc(data)


def test_goe_half_frames_lose_their_zeros(tmp_path):
    protocol = eit.Protocol.named(16, order="rotating")
    data = read(
        tmp_path,
        write.goe(FRAMES * (protocol.channels.argmax(axis=1) > protocol.currents.argmax(axis=1))),
    )
    assert data.voltage.shape == (3, 104) and data.time is None
    assert_uniform_disc(data)


def test_sheffield_undoes_its_gains_and_drops_the_average(tmp_path):
    data = read(tmp_path, FILES["sheffield"])
    assert data.frames == 3 and data.voltage[0, [0, 1, 12, 13]].tolist() == [
        849 * 1104,
        213 * 1105,
        849 * 1116,
        849 * 1117,
    ]
    assert np.flatnonzero(data.protocol.channels[13]).tolist() == [3, 4] and np.flatnonzero(
        data.protocol.currents[13]
    ).tolist() == [1, 2]


def test_draeger_past_midnight(tmp_path):
    data = read(tmp_path, FILES["draeger"])
    assert data.voltage == pytest.approx(FRAMES, rel=3e-3) and data.time == pytest.approx(
        [0, 0.05, 0.1]
    )
    assert (data.frequency[0], data.protocol.currents.max()) == (96_500, 0.008)
    assert_uniform_disc(data)


def test_swisstom_is_turned_before_its_real_part_is_taken(tmp_path, caplog):
    data = read(tmp_path, FILES["swisstom"])
    assert data.voltage[0] == pytest.approx(1e11 * SKIPPING, abs=2) and "115°" in caplog.text
    assert (
        data.time == pytest.approx([0, 0.1, 0.2])
        and data.protocol.currents.max() == 0.005
        and not data.calibrated
    )


def test_lct(tmp_path):
    data = read(tmp_path, FILES["lct"])
    assert data.voltage[0] == pytest.approx(adjacent(rotating=False)) and data.frequency[0] == 1e4
    assert_uniform_disc(data)


@pytest.mark.parametrize("old", [False, True])
@pytest.mark.parametrize("packed", [False, True])
def test_sciospec_frames_come_in_the_order_of_their_numbers(tmp_path, packed, old):
    files = {
        f"run/setup/Frame_{n}.eit": write.sciospec(
            n * potentials(16, 2)[None] * np.exp(0.6j), n, 2, old=old
        )
        for n in (10, 2, 9)
    }
    with zipfile.ZipFile(tmp_path / "run.zip", "w") as archive:
        for name, content in (
            files | {"run/setup/a.setUp": b"x", "__MACOSX/run/._Frame_2.eit": b"x"}
        ).items():
            archive.writestr(name, content)
        archive.extractall(tmp_path)
    data = eit.read_data(tmp_path / ("run.zip" if packed else "run"))
    assert data.time == pytest.approx([0, 7, 8]) and data.voltage.shape == (3, 256)
    assert data.voltage == pytest.approx(
        np.outer([2, 9, 10], data.protocol.read(write.ring_resistance(16))), abs=1e-12
    )


def test_sciospec_s_clipped_electrodes_are_left_out(tmp_path, caplog):
    values = 1500 * potentials(16, 2)
    data = read(
        tmp_path,
        write.sciospec(
            (values - values.mean(axis=1, keepdims=True)).clip(-1.27, 1.27)[None], skip=2
        ),
    )
    assert (
        not data.protocol.touches_drive.any()
        and len(data.protocol) == 16 * 14
        and "clipped" in caplog.text
    )
    assert data.voltage[0] == pytest.approx(1500 * data.protocol.read(write.ring_resistance(16)))


def test_one_of_several_frequencies_is_chosen_or_they_are_listed(cli, tmp_path):
    (tmp_path / "a.eit").write_bytes(
        write.sciospec(potentials(16) * np.array([1, 2, 3])[:, None, None])
    )
    assert "1000, 10000, 100000 Hz" in cli("check", "belt16", "a.eit", status=2)
    low, high = (eit.read_data("a.eit").at_frequency(hertz).voltage for hertz in (1e3, 1e5))
    assert high == pytest.approx(3 * low) and "1 frame of" in cli(
        "check", "belt16", "a.eit", "--frequency", 1e4
    )


@pytest.mark.parametrize("name", ["goe", "sheffield", "draeger", "swisstom"])
def test_a_cut_last_frame_is_dropped_with_a_note(tmp_path, caplog, name):
    assert read(tmp_path, FILES[name][:-100]).voltage == pytest.approx(
        read(tmp_path, FILES[name]).voltage[:2]
    )
    assert "ends within frame" in caplog.text


def test_a_cut_last_file_of_a_folder_is_dropped_but_not_an_earlier_one(tmp_path, caplog):
    for number in (1, 2, 3):
        (tmp_path / f"a_{number:05}.eit").write_bytes(
            FILES["sciospec"][: -3000 if number == 3 else None]
        )
    assert eit.read_data(tmp_path).frames == 2 and "cut short" in caplog.text
    (tmp_path / "a_00004.eit").write_bytes(FILES["sciospec"])
    with pytest.raises(eit.InputError, match="in frame 3"):
        eit.read_data(tmp_path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (write.draeger(FRAMES, version=32), "Dräger file of format 32"),
        (write.swisstom([], 32, 4, version=b"\5\0\0\0"), "Swisstom file of version 5"),
        (write.sciospec(potentials(16)[None], version=3), "Sciospec file of version 3"),
        (f"\ufeff<name>{PATIENT}</name>".encode("utf-16-le"), "CareFusion"),
        (write.lct(adjacent(False), "Opposite"), "another strategy"),
    ],
    ids=["draeger", "swisstom", "sciospec", "carefusion", "lct"],
)
def test_an_unknown_version_is_refused_by_name(tmp_path, content, message):
    with pytest.raises(eit.InputError, match=message) as refusal:
        read(tmp_path, content, "a.eit")
    assert "Patient" not in str(refusal.value)


def test_a_device_s_file_is_imaged_and_converted_without_its_patient(cli, tmp_path):
    (tmp_path / "a.eit").write_bytes(FILES["draeger"])
    printed = cli("reconstruct", "belt16", "a.eit", "-o", "out")
    assert summary("out")["frames"] == 3 and summary("out")["warnings"][0]["code"] == "common_phase"
    for name in ("out/a.csv", "out/a.npz"):
        printed += cli("convert", "a.eit", "-o", name)
        copy = eit.read_data(name)
        own = eit.read_data("a.eit")
        assert np.array_equal(copy.matching(own.protocol).voltage, own.voltage) and np.array_equal(
            copy.time, own.time
        )
        assert copy.magnitudes and not copy.calibrated
    assert "Patient" not in printed and not any(
        b"Patient" in file.read_bytes() for file in tmp_path.glob("out/*")
    )


@pytest.mark.parametrize("name", [*FILES, "tank.csv", "tank.npz"])
def test_no_damage_gives_anything_but_data_or_one_message(tmp_path, name):
    import tracemalloc

    content = FILES.get(name) or (SAMPLES / "v1" / name).read_bytes()
    random = np.random.default_rng(0)
    tracemalloc.start()
    for trial in range(60):
        damaged = bytearray(content[: random.integers(1, len(content))] if trial % 2 else content)
        for place in random.integers(
            min(len(damaged), random.choice([40, 2400, 10**6])), size=trial % 5
        ):
            damaged[place] = random.integers(256)
        try:
            assert (
                read(
                    tmp_path,
                    bytes(damaged),
                    name if "." in name else "a.eit",
                    electrodes=8,
                    drive="adjacent",
                ).frames
                >= 1
            )
        except eit.InputError as error:
            assert "\n" not in str(error) and "Patient" not in str(error)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8
