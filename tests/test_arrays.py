"""MATLAB and NumPy files."""

import h5py
import numpy as np
import pytest
import scipy.io

import eit_dolfinx as eit

UNIT = np.eye(8)
DRIVES = (UNIT - np.roll(UNIT, 2, axis=0))[:, :6]
CHANNELS = (UNIT - np.roll(UNIT, 1, axis=0))[:, :7]
VOLTS = np.random.default_rng(0).normal(size=(7, 6))
LAYOUTS = {
    "plain": {"currents": 1e-3 * DRIVES, "channels": CHANNELS, "voltages": VOLTS},
    "in rows": {"currents": 1e-3 * DRIVES.T, "channels": CHANNELS.T, "voltages": VOLTS.T},
    "kit4": {"CurrentPattern": DRIVES, "MeasPattern": CHANNELS.astype(np.int16), "Uel": VOLTS},
    "ktc": {"Injref": DRIVES, "Mpat": CHANNELS, "Uelref": VOLTS.T.reshape(-1, 1)},
    "complex": {"currents": 1e-3 * DRIVES, "channels": CHANNELS, "voltages": VOLTS + 1j},
}


def save_hdf5(file, variables):
    """As MATLAB's version 7.3 does: transposed, after a header, with complex numbers as pairs."""
    with h5py.File(file, "w", userblock_size=512) as root:
        for name, array in variables.items():
            pairs = np.iscomplexobj(array)
            root[name] = (
                np.rec.fromarrays([array.real.T, array.imag.T], names="real,imag")
                if pairs
                else array.T
            )


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("name", "save"),
    [("a.mat", scipy.io.savemat), ("a.mat", save_hdf5), ("a.npz", lambda f, v: np.savez(f, **v))],
)
def test_layouts_are_recognised_by_their_content(tmp_path, caplog, layout, name, save):
    save(tmp_path / name, LAYOUTS[layout])
    data = eit.read_data(tmp_path / name, eit.DataFormat(electrodes=8))
    assert np.array_equal(data.voltage[0], VOLTS.T.ravel())
    assert np.array_equal(data.protocol.currents[::7], 1e-3 * DRIVES.T)
    assert np.array_equal(data.protocol.channels[:7], CHANNELS.T)
    assert ("real part is used" in caplog.text) == (layout == "complex")


def test_complex_integers_of_version_7_3(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as root:
        root["iq"] = np.array([[(3, -4)] * 40], dtype=[("real", "<i4"), ("imag", "<i4")])
    form = eit.DataFormat(electrodes=8, drive="adjacent", part="complex")
    assert eit.read_data(tmp_path / "a.mat", form).voltage.tolist() == [[3 - 4j] * 40]


def test_potentials_may_have_any_ground(tmp_path):
    potentials = np.random.default_rng(0).normal(size=(8, 6))
    np.savez(tmp_path / "a.npz", currents=DRIVES, voltages=potentials + np.arange(6))
    assert eit.read_data(tmp_path / "a.npz").voltage[0] == pytest.approx(
        (potentials - potentials.mean(axis=0)).T.ravel()
    )


def test_one_of_several_arrays_is_chosen_by_name(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"empty": np.ones(40), "full": np.full((40, 3), 2)})
    form = eit.DataFormat(electrodes=8, drive="adjacent")
    with pytest.raises(eit.InputError, match="a.mat:empty"):
        eit.read_data(tmp_path / "a.mat", form)
    assert eit.read_data(f"{tmp_path}/a.mat:full", form).voltage.tolist() == [[2] * 40] * 3


def test_another_number_of_electrodes_is_refused(tmp_path):
    np.savez(tmp_path / "a.npz", **LAYOUTS["kit4"])
    with pytest.raises(eit.InputError, match=r"\(8, 6\).* case has 16"):
        eit.read_data(tmp_path / "a.npz", eit.DataFormat(electrodes=16))


def test_pickles_damage_and_excess_are_refused(tmp_path, monkeypatch):
    np.savez(tmp_path / "a.npz", voltages=np.array([{"a": 1}]))
    with pytest.raises(eit.InputError, match="Python objects"):
        eit.read_data(tmp_path / "a.npz")
    scipy.io.savemat(tmp_path / "a.mat", LAYOUTS["kit4"])
    (tmp_path / "b.mat").write_bytes((tmp_path / "a.mat").read_bytes()[:300])
    with pytest.raises(eit.InputError, match="b.mat .* damaged"):
        eit.read_data(tmp_path / "b.mat")
    with h5py.File(tmp_path / "c.mat", "w") as root:
        root.create_dataset("voltages", (10**6, 10**6), float, chunks=(100, 100))
    with pytest.raises(eit.InputError, match="limit"):
        eit.read_data(tmp_path / "c.mat")
