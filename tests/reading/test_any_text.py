"""Known frames, written in random combinations of the ways in which people save them."""

from dataclasses import dataclass, field

import numpy as np
import pytest
from device_files import adjacent

import eit_dolfinx as eit

PAIRS = eit.Protocol.named(16)
UNITS = {
    1.0: ["V", "v", "Volt", "volts", "Vrms"],
    1e-3: ["mV", "MV", "mv", "mVrms", "mV rms", "millivolts", "mVpp"],
    1e-6: ["µV", "uV", "μV", "UV", "microvolt", "uVrms"],
}
TITLED = ["{} [{}]", "{} ({})", "{}/{}", "{}_{}", "{} in {}", "{}[{}]"]
ABOVE = ["Voltages in {}", "# unit: {}", "% all values [{}]", "Tank 3, data in {}"]
TITLES = [
    "Tank 3, second run",
    "# logged by the bench's computer",
    "2025-02-12 13:19",
    "Range: 500 mV",
    "Gain: 10; 16 electrodes",
    "Gefäß bei 20 °C",
    "Gains: 1, 2, 4, 8, 16, 32",
    "",
]
PROMPTS = [
    "rx> ",
    ">>> ",
    "$ ",
    "frame {n}: ",
    "Frame {n} = ",
    "[INFO] data: ",
    "{n}: ",
    "user@bench:~$ ",
    "12:00:0{n}.250 -> ",
    "[12:00:0{n}] rx> ",
]
BRACKETS = [("[", "]"), ("[", "],"), ("(", ")"), ("{", "};")]
SUMMARIES = {"mean": np.mean, "Average": np.mean, "STD": np.std, "std dev": np.std, "max": np.max}
SEPARATORS = [",", ", ", ";", "; ", "\t", " ", "  ", "|", " | "]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]


@dataclass
class Writer:
    """Makes its choices once, and keeps what a reader must find."""

    random: np.random.Generator
    form: dict = field(default_factory=lambda: {"electrodes": 16, "drive": "adjacent"})
    time: np.ndarray | None = None

    def __post_init__(self):
        self.separator = self.pick(SEPARATORS)
        self.mark = "," if "," not in self.separator and self.chance(0.4) else "."
        self.style = self.pick([".6e", ".9f", ".8g", "+.5E"])
        self.factor = self.pick(list(UNITS))
        self.unit = self.pick(UNITS[self.factor])
        count = self.random.integers(1, 7)
        frames = -adjacent(rotating=False) * self.random.normal(1, 0.003, (count, 208))
        self.values = np.vectorize(lambda v: float(format(v, self.style)))(frames / self.factor)
        self.above = [self.pick(TITLES) for _ in range(self.random.integers(3))]

    def pick(self, choices):
        return choices[self.random.integers(len(choices))]

    def chance(self, share):
        return self.random.random() < share

    def number(self, value):
        return format(value, self.style).replace(".", self.mark)

    def line(self, *cells):
        return self.separator.join(c if isinstance(c, str) else self.number(c) for c in cells)

    def titled(self, name):
        spaced = not self.separator.strip(" ")
        forms = [form for form in TITLED if not spaced or " in " not in form]
        return self.pick(forms).format(name, self.unit.replace(" ", "") if spaced else self.unit)

    def unit_elsewhere(self):
        if self.chance(0.6):
            self.above.insert(0, self.pick(ABOVE).format(self.unit))
        else:
            self.form["voltage_unit"] = self.unit

    def time_column(self):
        """Its title and its cells."""
        steps = np.arange(len(self.values))
        title, cells, self.time = self.pick(
            [
                ("time", [f"13:19:5{n}" for n in steps], steps * 1.0),
                ("time[s]", [self.number(7 + n / 4) for n in steps], steps / 4),
                ("t/ms", [str(1000 + 50 * n) for n in steps], steps / 20),
                ("index", [str(n) for n in steps], None),
            ]
        )
        return title, cells

    def summaries(self):
        names = [name for name in SUMMARIES if self.chance(0.25)]
        return {name: SUMMARIES[name](self.values, axis=0) for name in names}


def rows_of_a_sheet(w):
    titles = [f"v{k}" for k in range(208)]
    own_unit = w.chance(0.6)
    titles = [w.titled(title) for title in titles] if own_unit else titles
    if not own_unit:
        w.unit_elsewhere()
    if not w.chance(0.7):
        return [w.line(*titles), *(w.line(*row) for row in w.values)]
    name, cells = w.time_column()
    if name != "time" and w.chance(0.2):
        rows = [w.line(*row, cell) for cell, row in zip(cells, w.values, strict=True)]
        return [w.line(*titles, name), *rows]
    rows = [w.line(cell, *row) for cell, row in zip(cells, w.values, strict=True)]
    rows += [w.line(label, *row) for label, row in w.summaries().items()]
    return [w.line(name, *titles), *rows]


def columns_of_a_sheet(w):
    columns = {w.titled(f"run{k}"): row for k, row in enumerate(w.values)}
    if len(columns) > 1:
        columns |= {name: row for name, row in w.summaries().items() if " " not in name}
    if w.chance(0.4):
        columns = {"channel": [str(k) for k in range(1, 209)]} | columns
    return [w.line(*columns), *(w.line(*row) for row in zip(*columns.values(), strict=True))]


def log_of_a_console(w):
    w.unit_elsewhere()
    prompt = w.pick(PROMPTS) if w.chance(0.8) else ""
    left, right = w.pick(BRACKETS) if w.chance(0.5) else ("", "")
    if "12:00" in prompt:
        w.time = np.arange(len(w.values)) * 1.0
    rows = [prompt.format(n=n) + left + w.line(*row) + right for n, row in enumerate(w.values)]
    rows += [f"{name}: {left}{w.line(*row)}{right}" for name, row in w.summaries().items()]
    return [*rows, *["done"] * w.chance(0.3)]


def blocks_of_a_log(w):
    w.unit_elsewhere()
    width = w.pick([1, 13])
    if len(w.values) == 1 and w.chance(0.5):
        return [str(208 // width), *(w.line(*row) for row in w.values.reshape(-1, width))]
    return [
        line
        for n, frame in enumerate(w.values)
        for line in (f"Frame {n}", *(w.line(*row) for row in frame.reshape(-1, width)))
    ]


def table_with_a_header(w):
    own_unit = w.chance(0.7)
    if not own_unit:
        w.unit_elsewhere()
    names = w.pick([["source", "sink", "plus", "minus"], list("ABMN")])
    header = ["frame", *names, "I[mA]", w.titled("voltage") if own_unit else "voltage"]
    parts = PAIRS.currents, -PAIRS.currents, PAIRS.channels, -PAIRS.channels
    ends = np.transpose([part.argmax(axis=1) + 1 for part in parts]).astype(str).tolist()
    rows = [
        w.line(str(n), *four, 1.0, value)
        for n, frame in enumerate(w.values)
        for four, value in zip(ends, frame, strict=True)
    ]
    summary = [w.line("mean", *[0.0] * 5, w.values.mean())] * w.chance(0.3)
    return [w.line(*header), *rows, *summary]


KINDS = [
    rows_of_a_sheet,
    columns_of_a_sheet,
    log_of_a_console,
    blocks_of_a_log,
    table_with_a_header,
]


def outcome(file, seed):
    """None if the file of this seed is read exactly, or else the refusal."""
    w = Writer(np.random.default_rng(seed))
    lines = KINDS[seed % len(KINDS)](w)
    text = w.pick(["\n", "\r\n"]).join([*w.above, *lines, *[""] * w.chance(0.8)])
    file.write_bytes(text.encode(w.pick(ENCODINGS[: -1 if "μ" in text else None])))
    try:
        data = eit.read_data(file, eit.DataFormat(**w.form))
    except eit.InputError as error:
        assert "cannot be read as" not in str(error), f"seed {seed} has no cause"
        return f"seed {seed}: {error}"
    found = data.matching(PAIRS).voltage
    assert len(data.protocol) == 208 and found.shape == w.values.shape, f"seed {seed}"
    assert found == pytest.approx(w.factor * w.values, rel=1e-12), f"seed {seed}"
    if w.time is not None or data.time is not None:
        assert data.time == pytest.approx(w.time), f"seed {seed}"
    return None


def test_none_is_misread_and_nearly_all_are_read(tmp_path):
    seeds = range(400)
    refusals = list(filter(None, (outcome(tmp_path / "log.txt", seed) for seed in seeds)))
    assert len(refusals) <= 0.02 * len(seeds), "\n".join(refusals)
