"""A case: the body, electrodes, protocol and conductivity that a TOML file describes."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError, check_count, check_number
from eit_dolfinx.findings import gathering, note
from eit_dolfinx.geometry import grids, phantoms
from eit_dolfinx.geometry.body import Body, bounding_box, electrode_count
from eit_dolfinx.geometry.electrodes import Outline, in_metres
from eit_dolfinx.geometry.meshing import solids, tanks
from eit_dolfinx.geometry.resolution import ACROSS, expected_cells
from eit_dolfinx.instrument.inputs import AnyModel
from eit_dolfinx.io.cases import keys as case_keys
from eit_dolfinx.io.cases import outlines
from eit_dolfinx.io.cases.case_file import PLACEMENT, CaseFile, Stored
from eit_dolfinx.io.cases.materials import Materials
from eit_dolfinx.io.measurements.writers import is_survey_name
from eit_dolfinx.io.meshes.eidors import stored
from eit_dolfinx.io.meshes.readers import read_mesh
from eit_dolfinx.ldg.operator import check_memory_for
from eit_dolfinx.ldg.space import Field
from eit_dolfinx.models.continuum import ContinuumModel, plane_waves
from eit_dolfinx.models.data.either import Data
from eit_dolfinx.models.data.fluxes import ContinuumData
from eit_dolfinx.models.data.recording import Recording
from eit_dolfinx.models.electrode import ElectrodeModel
from eit_dolfinx.parallel import on_root

_FINE_MESH = 15_000  # tetrahedra; on more of them degree 1 is the default


class Case(CaseFile):
    """A case file or a built-in case, from which bodies, models and data are made; collective.

    Args:
        source: A TOML file, or a name such as "kit4".
        comm: The ranks that share the mesh.

    Attributes:
        tables: The file's tables, by name.
        materials: What `background` and `truth` are made from.
    """

    def _path(self, key: str) -> Path:
        """Of a file that [body] names, from the case's own folder."""
        return case_keys.beside(self._file, self.tables["body"][key])

    @property
    def _outline(self) -> list[list[float]]:
        """The corners of an outline or a chest, in m."""
        keys = self.tables["body"]
        if keys["shape"] == "chest":
            return outlines.resized(
                outlines.chest() * outlines.CHEST_SIZE, keys.get("size", outlines.CHEST_SIZE)
            ).tolist()
        points = keys.get("points")
        metric = True
        if points is None:
            read, metric = on_root(self.comm, lambda: outlines.read_outline(self._path("file")))
            points = read.tolist()
        Outline(points)  # refuses what is no polygon
        if "size" in keys:
            return outlines.resized(np.array(points), keys["size"]).tolist()
        if not metric and "scale" not in keys and np.ptp(points, axis=0).max() > 1:
            raise InputError(
                "The outline's file does not seem to be in metres. Give size = [width] in m, "
                "or a scale."
            )
        return (np.array(points) * check_number("scale", keys.get("scale", 1), above=0)).tolist()

    @cached_property
    def _stored(self) -> Stored:
        """What an EIDORS model brings beside its mesh."""
        keys = self.tables["body"]
        sizes = keys.get("scale", 1.0), keys.get("height", 1.0)
        return (
            on_root(self.comm, lambda: stored(self._path("mesh"), *sizes))
            if "mesh" in keys
            else Stored()
        )

    @property
    def background(self) -> Field | None:
        """σ⁰ in S/m, with its regions and known inclusions; None if it is to be estimated."""
        return self.materials.background

    @property
    def truth(self) -> phantoms.Phantom | None:
        """The conductivity with all inclusions; None unless the case has a background and unknown
        inclusions.
        """
        return self.materials.phantom() if self.materials.hidden else None

    def tune(self, frequency: float | None) -> None:
        """Have `background` and `truth` hold at this frequency, in Hz; with None, at the case's
        first.
        """
        with self._blamed():
            self.materials = Materials(self._table("conductivity"), frequency)

    @property
    def settings(self) -> dict[str, Any]:
        """`[reconstruction]`, as keyword arguments of `reconstruct`."""
        return dict(self._table("reconstruction"))

    def _from_file(self) -> Body:
        keys = self.tables["body"]
        electrodes = self._table("electrodes")
        placed = any(key in electrodes for key in PLACEMENT if key != "height")
        tags = (placed and self._placed_electrodes()) or electrodes.get("tags", self.has_electrodes)
        sizes = {key: keys[key] for key in ("scale", "height", "cells") if key in keys}
        body = read_mesh(self._path("mesh"), electrodes=tags, comm=self.comm, **sizes)
        if "count" in electrodes and electrodes["count"] != (found := electrode_count(body)):
            raise InputError(
                f"count is {electrodes['count']}, but the mesh has {found} tagged electrodes. "
                "List the right groups in [electrodes] tags."
            )
        size = np.ptp(bounding_box(body.mesh), axis=0).max()
        if "scale" not in keys and size > 20 and self.comm.rank == 0:
            note(
                "mesh_units",
                f"The mesh is {size:.0f} m across. If it is in millimetres, "
                "set [body] scale = 0.001.",
            )
        return body

    def _corners(self, dimension: int) -> np.ndarray:
        keys = self.tables["body"]
        size = np.array(keys["size"])
        center = np.array(keys.get("center", [0] * dimension))
        if size.shape != (dimension,) or center.shape != (dimension,) or size.min() <= 0:
            raise InputError(
                f"A {keys['shape']} needs {dimension} positive lengths in size, "
                "and as many in center."
            )
        return np.array([center - size / 2, center + size / 2])

    def _check_memory(self, kind: str, cells: int) -> None:
        """Before anything is meshed."""
        keys = self.tables["body"]
        dimension = 2 if kind in ("tank", "rectangle") else 3
        sides = np.abs(keys.get("size", [1.0]))
        if keys["shape"] == "cylinder":
            sides = np.abs(
                [2 * keys["radius"], 2 * keys["radius"], min(keys["height"], 2 * keys["radius"])]
            )
        expected = expected_cells(kind, max(cells, 1)) * np.prod(
            sides / (sides.max(initial=0) or 1)
        )
        if expected <= limits.CELLS:
            check_memory_for(self.comm, expected, dimension, self._degree(dimension, expected))

    def _plan(self) -> list[list[float]]:
        """The corners of a body's outline, seen from above."""
        if self.tables["body"]["shape"] in ("outline", "chest"):
            return self._outline
        (left, low), (right, high) = self._corners(2 + (self.tables["body"]["shape"] == "box"))[
            :, :2
        ].tolist()
        return [[left, low], [right, low], [right, high], [left, high]]

    def _make_body(self) -> Body:
        keys = self.tables["body"]
        comm = self.comm
        kind = case_keys.mesh_kind(self.tables)
        if kind == "mesh":
            return self._from_file()
        shape = keys["shape"]
        cells = keys.get("cells", ACROSS[kind])
        height = keys.get("height", 1.0)
        self._check_memory(kind, cells)
        electrodes = self._placed_electrodes()
        if kind == "box":
            return Body(grids.box(self._corners(3).tolist(), cells, comm=comm))
        if kind == "rectangle":
            cell_type = keys.get("cell_type", "quadrilateral")
            return Body(
                grids.rectangle(self._corners(2).tolist(), cells, cell_type=cell_type, comm=comm)
            )
        if shape == "cylinder":
            return solids.cylinder(keys["radius"], height, electrodes, cells=cells, comm=comm)
        if shape == "disc":
            return tanks.tank(
                keys["radius"],
                electrodes,
                height=height,
                cells=cells,
                follow=self.materials.known,
                comm=comm,
            )
        plan = self._plan()
        if electrodes is not None and "scale" in keys:
            outline = Outline(plan)
            electrodes = in_metres(
                electrodes, keys["scale"], lambda spots: [outline.clearance(s[:2]) for s in spots]
            )
        if kind == "tank":
            return tanks.tank(
                plan, electrodes, height=height, cells=cells, follow=self.materials.known, comm=comm
            )
        if shape != "box" and "height" not in keys:
            raise InputError(
                "Electrodes in 3D extrude the body from z = 0, so [body] needs a height."
            )
        floor, lid = self._corners(3)[:, 2].tolist() if shape == "box" else (0.0, height)
        return solids.prism(plan, lid - floor, electrodes, floor=floor, cells=cells, comm=comm)

    def _extruded(self, body: Body) -> Body:
        """With the way in which current leaves the plane of a 2D body."""
        keys = self.tables["body"]
        long = keys.get("long", False)
        own = self._table("electrodes").get("height")
        if long and not self.has_electrodes:
            raise InputError("long = true is for a body with electrodes. Add [electrodes].")
        if body.mesh.topology.dim == 3:
            if own is not None and "width" not in self._table("electrodes") and "mesh" in keys:
                raise InputError("A 3D mesh's own electrodes have their size. Remove their height.")
            return replace(body, long=long)
        if long and "height" in keys and self.comm.rank == 0:
            note("long_body", "The body is long, so its height is not used.")
        return replace(body, long=long, belt=tanks.belt_of(own, body.height, long=long))

    @cached_property
    def body(self) -> Body:
        """The mesh with its electrodes. It follows known inclusions, and is blind to the others."""
        with self._blamed(), gathering() as notes:
            body = self._extruded(self._make_body())
            for inclusion in self.materials.known + self.materials.hidden:
                if len(getattr(inclusion, "center", ())) > body.mesh.topology.dim:
                    raise InputError(
                        "An inclusion has a center of three coordinates, but the body is 2D."
                    )
            return replace(body, notes=tuple(self.comm.bcast(notes)))

    def _electrode_count(self) -> int:
        return electrode_count(self.body)

    def write(self, path: Path, data: Data) -> None:
        """A file that `read` takes back; a survey gets the places of the electrodes."""
        if isinstance(data, Recording) and is_survey_name(path):
            places = cast(ElectrodeModel, self.model(data)).centers
            data = replace(data).traced(replace(data.origin, places=places))
        super().write(path, data)

    def model(self, data: Data | None = None) -> AnyModel:
        """The model that measures what `data` hold or, without any, what the case says: one to
        simulate with.
        """
        mesh = self.body.mesh
        solver = dict(self._table("solver"))
        solver["degree"] = self._degree(
            mesh.topology.dim, mesh.topology.index_map(mesh.topology.dim).size_global
        )
        if isinstance(data, ContinuumData):
            return ContinuumModel.for_data(
                self.body, data, stabilisation=self._typical(data), **solver
            )
        with self._blamed():
            if not self.has_electrodes:
                directions = (
                    [[1, 1]] if mesh.topology.dim == 2 else [[1, 1, 0], [0, 1, 1], [1, 0, 1]]
                )
                half = np.ptp(bounding_box(mesh), axis=0).max() / 2
                waves = {"count": 4 * len(directions), "directions": np.array(directions) / half}
                waves |= self._table("voltages")
                if {len(direction) for direction in waves["directions"]} != {mesh.topology.dim}:
                    raise InputError(
                        f"[voltages] directions must each have {mesh.topology.dim} components."
                    )
                return ContinuumModel(
                    self.body, plane_waves(**waves), stabilisation=self._typical(None), **solver
                )
            contacts = self._table("electrodes").get("contact_impedance")
            contacts = self._stored.contacts if data is None and contacts is None else contacts
            protocol = data.protocol if data else self.data_format.protocol().swapped(self._swaps)
            return ElectrodeModel(self.body, protocol, contact_impedance=contacts, **solver)

    def _degree(self, dimension: int, cells: float) -> int:
        return check_count(
            "degree",
            self._table("solver").get("degree", 1 if dimension == 3 and cells > _FINE_MESH else 2),
            1,
            4,
        )

    def _typical(self, data: ContinuumData | None) -> float:
        """The order of magnitude of σ, which the boundary penalty has to match."""
        given = self.materials.typical
        if given is not None or data is None:
            return given or 1.0
        swing = np.nanstd(data.voltage, axis=1).mean() / (np.ptp(data.points, axis=0).max() / 4)
        return float(np.sqrt(np.nanmean(np.abs(data.flux) ** 2)) / swing) if swing > 0 else 1.0
