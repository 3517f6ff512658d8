"""Resistivity surveys, in files that are written here from the programs' descriptions."""

import numpy as np
import pytest
from helpers import COMMAND, image, python, summary, value_at

import eit_dolfinx as eit

ANGLES = np.arange(8) * np.pi / 4
PLACES = 0.2 * np.c_[np.cos(ANGLES), np.sin(ANGLES)]
ENDS = np.array([[1, 2, 3, 4], [1, 2, 4, 5], [3, 4, 6, 7], [8, 1, 5, 4]])
OHMS = np.array([-78.5, -22.25, -21.75, 9.125])
DISC = '[body]\nshape = "disc"\nradius = 0.2\n[electrodes]\ncount = 8\nshape = "point"\n'


def lines(*columns, separator="\t"):
    rows = zip(*(np.broadcast_to(column, len(columns[0])) for column in columns), strict=True)
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def bert(titles, *columns, places=PLACES, axes="x y", ends=ENDS, tail=""):
    return (
        f"{len(places)}# Number of sensors\n#{axes}\n{lines(*places.T)}"
        f"{len(ends)}# Number of data\n#a b m n {titles}\n{lines(*ends.T, *columns)}{tail}"
    )


def resipy(*more, ends=ENDS):
    return f"{len(ends)}\n" + lines(np.arange(len(ends)) + 1, *ends.T, OHMS, *more, separator="  ")


def crtomo(*more, ends=ENDS):
    return f"{len(ends)}\n" + lines(*(10_000 * ends[:, ::2] + ends[:, 1::2]).T, OHMS, *more)


@pytest.fixture
def read(tmp_path):
    def run(text, name="survey.dat", **form):
        (tmp_path / name).write_text(text)
        return eit.read_data(tmp_path / name, eit.DataFormat(**form))

    return run


def ends_of(data):
    currents = data.protocol.currents
    channels = data.protocol.channels
    return np.argmax([currents, -currents, channels, -channels], axis=2).T + 1


def resistances(data):
    return data.voltage[0] / data.protocol.currents.max(axis=1)


SURVEYS = {
    "r": bert("r", OHMS),
    "u and i": bert("i u", [5e-5, 5e-4, 5e-4, 5e-3], OHMS * [5e-5, 5e-4, 5e-4, 5e-3]),
    "units": bert("U/mV I/mA", 2 * OHMS, 2),
    "kilohms": bert("R/kOhm", OHMS / 1e3),
    "apparent": bert("rhoa k", -4 * OHMS, -4),
    "unfilled columns": bert("err i ip k r rhoa u valid ", 0, 0, 0, 0, OHMS, 0, 0, 1, tail="0\n"),
    "comments": "# an oak\n\n" + bert("r", [f"{one} # checked" for one in OHMS]),
    "millimetres": bert("r", OHMS, places=1e3 * PLACES, axes="x/mm y/mm"),
    "resipy": resipy(),
    "resipy in 3D": resipy(ends=np.stack([0 * ENDS + 1, ENDS], axis=2).reshape(4, 8)),
    "crtomo": crtomo(0.0),
    "table": "A,B,M,N,R\n" + lines(*ENDS.T, OHMS, separator=","),
}


@pytest.mark.parametrize("name", SURVEYS)
def test_every_layout_gives_the_same_resistances(read, name):
    data = read(SURVEYS[name])
    assert ends_of(data).tolist() == ENDS.tolist()
    assert resistances(data) == pytest.approx(OHMS, rel=1e-12)
    assert data.std is None and not data.origin.notes
    if "sensors" in SURVEYS[name]:
        assert data.origin.places == pytest.approx(np.c_[PLACES, np.zeros(8)])


def test_invalid_rows_are_left_out_and_named(read, caplog):
    data = read(bert("r valid", OHMS, [1, 0, 1, 1], tail="2\n0 0\n1 1\n"))
    assert resistances(data).tolist() == OHMS[[0, 2, 3]].tolist()
    assert "1 of 4 rows are not valid" in caplog.text and "topography" in caplog.text


def test_zero_and_infinity_are_no_resistances(read, caplog):
    data = read(bert("r", [0, 2.5, "inf", 4]))
    assert data.voltage.tolist() == [[2.5, 4]] and "2 hold 0 or ∞" in caplog.text


@pytest.mark.parametrize(
    ("title", "errors"), [("err", 0.03), ("err/%", 3), ("err", 3), ("err/Ohm", 0.03 * abs(OHMS))]
)
def test_errors_become_deviations(read, title, errors):
    assert read(bert(f"r {title}", OHMS, errors)).std[0] == pytest.approx(0.03 * abs(OHMS))


@pytest.mark.parametrize("text", [bert("r ip", OHMS, 20.0), crtomo(-20.0)], ids=["bert", "crtomo"])
def test_a_polarisable_body_s_voltage_lags(read, caplog, text):
    assert read(text, part="complex").voltage[0] == pytest.approx(OHMS * np.exp(-0.02j))
    assert read(text).voltage[0].tolist() == OHMS.tolist() and "phases are not used" in caplog.text


def test_resipy_s_electrodes_are_found_by_their_labels(read, tmp_path):
    labels = [f"{string} {place}" for string in (2, 1) for place in range(1, 5)]
    (tmp_path / "elec.csv").write_text("label,x,y,z\n" + lines(labels, *PLACES.T, 0, separator=","))
    strings, places = np.divmod(ENDS - 1, 4)
    data = read(resipy(ends=np.stack([2 - strings, places + 1], axis=2).reshape(4, 8)))
    assert ends_of(data).tolist() == ENDS.tolist()
    assert data.origin.places[:, :2] == pytest.approx(PLACES)


POLES = ENDS * [1, 0, 1, 1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (bert("r", OHMS, ends=POLES), "remote"),
        (resipy(ends=POLES), "remote"),
        (crtomo(0.0, ends=POLES), "remote"),
        ("A,B,M,N,R\n" + lines(*POLES.T, OHMS, separator=","), "remote"),
        (bert("rhoa", OHMS), "half-space"),
        (bert("r", OHMS, ends=ENDS + 1), "beyond the 8"),
        (bert("r", OHMS, tail="1 2 5 6 1.0\n"), "holds more"),
        (bert("r", OHMS).replace("4# N", "4000000000# N"), "limit"),
        (bert("r", OHMS).replace("8# N", "8000000# N"), "limit"),
        (resipy().replace("4\n", "4000000000\n", 1), "limit"),
        (crtomo(0.0).replace("4\n", "4000000000\n", 1), "limit"),
    ],
    ids=range(11),
)
def test_refusals_name_their_cause(read, text, cause):
    with pytest.raises(eit.InputError, match=cause) as refusal:
        read(text, electrodes=8)
    assert "first_electrode" not in str(refusal.value)


@pytest.mark.parametrize("layout", [lambda r: bert("r", r), lambda _: resipy("0.100"), crtomo])
def test_a_cut_survey_is_never_misread(read, layout):
    text = layout([f"{one:.3f}" for one in OHMS])
    for length in range(len(text) - 1):
        with pytest.raises(eit.InputError):
            read(text[:length], electrodes=8)


def test_a_line_on_the_ground_is_refused_as_a_half_space(cli, capsys, tmp_path):
    hill = np.c_[np.arange(8.0), np.sin(np.arange(8) / 3)]
    (tmp_path / "line.ohm").write_text(bert("r", OHMS, places=hill, axes="x z"))
    with pytest.raises(SystemExit, match="2"):
        cli("case", "line.ohm")
    assert "half-space" in capsys.readouterr().err
    (tmp_path / "a.toml").write_text(DISC)
    assert "half-space" in cli("check", "a.toml", "line.ohm", status=2)


def test_a_survey_is_written_as_it_was_read(cli, read, tmp_path):
    first = read(bert("r err ip", OHMS, 0.02, 15.0), part="complex")
    cli("convert", "survey.dat", "--complex", "-o", "again.ohm")
    again = eit.read_data(tmp_path / "again.ohm", eit.DataFormat(part="complex"))
    assert ends_of(again).tolist() == ENDS.tolist()
    assert again.voltage == pytest.approx(first.voltage) and again.std == pytest.approx(first.std)
    assert np.array_equal(again.origin.places, first.origin.places)


def survey_of(model, conductivity, places, axes):
    model = model.using(contact_impedance=0.01)
    data = eit.simulate(model, conductivity, noise=3e-3, seed=1, refinements=0)
    return bert("r err", resistances(data), 3e-3, places=places, axes=axes, ends=ends_of(data))


def test_two_commands_give_the_image_of_a_trunk(cli, no_pictures, tmp_path):
    # Clockwise, and away from the origin.
    angles = -np.arange(96) * np.pi / 48
    bark = 0.25 * (1 + 0.1 * np.cos(3 * angles))[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    bark += [1.0, 2.0]
    nails = eit.Electrodes(centers=bark[::6].tolist(), shape="point")
    trunk = eit.ElectrodeModel(eit.tank(bark, nails, cells=30, long=True))
    hollow = eit.phantoms.Phantom(0.01, [eit.phantoms.Ball((1.06, 2.08), 0.08, 0.001)])
    (tmp_path / "oak.ohm").write_text(survey_of(trunk, hollow, bark[::6], "x y"))
    cli("case", "oak.ohm", "-o", "oak.toml")
    cli("reconstruct", "oak.toml", "oak.ohm", "-o", "out")
    assert value_at(image("out"), (1.06, 2.08)) < 0.002
    assert value_at(image("out"), (1.06, 1.9)) == pytest.approx(0.01, rel=0.07)
    assert summary("out")["warnings"] == []
    assert summary("out")["calibration"]["noise_source"] == "given"


def test_a_column_s_case_is_ready_to_run(cli, tmp_path):
    rings = eit.Electrodes(count=8, rings=[0.1, 0.2], shape="point")
    column = eit.ElectrodeModel(eit.cylinder(0.1, 0.3, rings, cells=6))
    (tmp_path / "core.ohm").write_text(survey_of(column, 0.02, column.centers, "x y z"))
    cli("case", "core.ohm", "-o", "core.toml")
    printed = cli("check", "core.toml", "core.ohm")
    assert "0.2 × 0.2 × 0.3 m" in printed
    assert float(printed.split("uniform body of ")[1].split()[0]) == pytest.approx(0.02, rel=0.05)


def test_a_survey_s_case_is_made_and_read_with_ranks_to_spare(tmp_path):
    (tmp_path / "a.ohm").write_text(bert("r", OHMS))
    place = {"ranks": 3, "cwd": tmp_path, "EIT_DOLFINX_RANKS": ""}
    python(*COMMAND, "case", "a.ohm", "-o", "a.toml", **place)
    assert python(*COMMAND, "check", "a.toml", **place).count("Electrodes: 8, all points") == 1


def test_a_case_that_mirrors_its_survey_is_named(cli, tmp_path):
    disc = eit.tank(0.2, eit.Electrodes(centers=PLACES.tolist(), shape="point"))
    (tmp_path / "a.ohm").write_text(survey_of(eit.ElectrodeModel(disc), 0.1, PLACES, "x y"))
    (tmp_path / "a.toml").write_text(DISC + 'direction = "clockwise"')
    assert "mirror." in cli("check", "a.toml", "a.ohm")
