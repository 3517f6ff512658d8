"""Case files."""

import numpy as np
import pytest
from helpers import TANK_CASE

import eit_dolfinx as eit
from eit_dolfinx import cases

TANK = cases.path("tank").read_text()


def load(tmp_path, content):
    (tmp_path / "case.toml").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return eit.Case(tmp_path / "case.toml")


@pytest.mark.parametrize("name", cases.names())
def test_built_in_cases_are_written_out_and_pass_the_check(cli, name):
    cli("case", name, "-o", "mine.toml")
    assert eit.Case("mine.toml").tables == eit.Case(name).tables
    assert "No fault found" in cli("check", "mine.toml")


@pytest.mark.parametrize("name", ["one_blob", "two_blobs", "four_squares", "two_circles"])
def test_the_papers_cases_are_its_phantoms(name):
    x = np.random.default_rng(0).uniform(-1, 1, (3, 2000))
    assert eit.Case(name.replace("_", "-")).truth(x) == pytest.approx(
        getattr(eit.phantoms, name)(x)
    )


@pytest.mark.parametrize(
    "content",
    [
        TANK.encode("utf-8-sig"),
        TANK.encode("utf-16"),
        ("# Gefäß\n" + TANK).encode("cp1252"),
        TANK.replace("\n", "\r"),
        TANK.upper(),
        "My tank\n\n" + TANK,
        TANK.replace("0.14", "0,14").replace('"disc"', "\u201cdisc\u201d"),
    ],
    ids=["bom", "utf16", "code page", "cr", "upper case", "title", "word processor"],
)
def test_variants_read_as_the_clean_case(tmp_path, content):
    assert load(tmp_path, content).tables == eit.Case("tank").tables


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("radius", "raduis", r"line 4, \[body\] has no key 'raduis'. Did you mean 'radius'"),
        ("[electrodes]", "[electrode]", "Did you mean 'electrodes'"),
        ("cells = 16", "current = 1", r"belongs in \[protocol\]"),
        ("radius = 1", 'radius = "big"', "must be a number"),
        ("radius = 1", "radius = 14 cm", "line 4"),
        ("radius = 1", "radius = -1", "radius must be"),
        ("radius = 1", "", "needs radius"),
        ("cells = 16", "cells = 100000", "limit"),
        ("count = 16", "count = 5000", "count must be"),
        ('"adjacent"', '"adjecent"', "Did you mean 'adjacent'"),
    ],
)
def test_faulty_cases_are_refused(tmp_path, old, new, message):
    with pytest.raises(eit.InputError, match=f"case.toml.*{message}"):
        load(tmp_path, TANK_CASE.replace(old, new)).model()


@pytest.mark.parametrize(
    "body",
    [
        'shape = "rectangle"\nsize = [3, 2]',
        'shape = "outline"\npoints = [[-1.5, 1], [1.5, 1], [1.5, -1], [-1.5, -1]]',
    ],
)
def test_electrodes_are_spaced_along_an_outline(tmp_path, body):
    model = load(
        tmp_path, f"[body]\n{body}\ncells = 6\n[electrodes]\ncount = 4\nwidth = 0.2"
    ).model()
    assert model.centers == pytest.approx(np.array([[0, 1], [-1.5, 0], [0, -1], [1.5, 0]]))


@pytest.mark.parametrize("unit", [1, 1000])
def test_centers_may_be_in_metres_or_in_the_units_of_the_outline(tmp_path, unit):
    body = (
        'shape = "outline"\nscale = 0.001\ncells = 6\npoints = [[-150, 100], [150, 100], [150, '
        "-100], [-150, -100]]"
    )
    model = load(
        tmp_path,
        f"[protocol]\ndriven = true\n[body]\n{body}\n[electrodes]\nwidth = 0.01\ncenters = "
        f"[[{0.15 * unit}, 0], [0, "
        f"{0.1 * unit}]]",
    ).model()
    assert model.centers == pytest.approx(np.array([[0.15, 0], [0, 0.1]]))
