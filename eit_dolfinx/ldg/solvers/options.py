"""The PETSc options of a solver: the user's, over those that suit the size of the problem."""

from collections.abc import Mapping

from petsc4py import PETSc

from eit_dolfinx.errors import InputError

Options = Mapping[str, str | int | float | bool | None]

# The most unknowns that are factorised for one right-hand side, by dimension; fill-in grows much
# faster in 3D.
DIRECT_LIMIT = {2: 2_000_000, 3: 50_000}
# There a factorisation costs N², and iterating N for each right-hand side. Past this the factor
# takes over 2 GB.
MOST_DIRECT_IN_3D = 250_000
_ITERATING = 12_000  # unknowns for each right-hand side at which the two cost the same
# At a high contrast the usual ten miss the top of the spectrum, and CG then breaks down.
LANCZOS_STEPS = 25

# Orderings in MUMPS, which makes its own choice if it lacks the one that is named.
_MINIMUM_FILL = 2
_METIS = 5

_DIRECT: Options = {"ksp_type": "preonly", "pc_type": "cholesky"}
_ITERATIVE: Options = {"ksp_type": "cg", "ksp_max_it": 1000}
_TWO_LEVELS: Options = {
    "pc_mg_galerkin": "both",
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_ksp_max_it": 2,
    "mg_levels_esteig_ksp_max_it": LANCZOS_STEPS,
    "mg_coarse_ksp_type": "preonly",
    "mg_coarse_pc_type": "gamg",
}


def _mumps(size: int, dimension: int) -> Options:
    if not PETSc.Sys.hasExternalPackage("mumps"):
        return {}
    return {
        "pc_factor_mat_solver_type": "mumps",
        # Spare workspace in per cent. In parallel MUMPS underestimates its needs, most of all for
        # small matrices.
        "mat_mumps_icntl_14": 300 if size < 100_000 else 80,
        # A cell couples to its neighbours through its traces alone. Taking its unknowns as a block
        # would hide that.
        "mat_mumps_icntl_15": 0,
        # In the plane, minimum fill orders as well as nested dissection, and this serial part is
        # quicker. In 3D, MUMPS itself would choose it too for small matrices, and lose a fifth.
        "mat_mumps_icntl_7": _MINIMUM_FILL if dimension == 2 else _METIS,
    }


def plain(options: Options) -> Options:
    """As PETSc spells them.

    It ignores the case of a name, so that PC_TYPE would override a pc_type unseen.
    """
    names = {key.strip().lstrip("-").lower(): value for key, value in options.items()}
    return {
        key: value.lower() if isinstance(value, str) and key.endswith("_type") else value
        for key, value in names.items()
    }


def options_for(
    size: int, dimension: int, loads: int, has_coarse_level: bool, given: Options
) -> Options:
    """The user's options, over defaults that suit the size or the method the user chose."""
    chosen = plain(given)
    direct = (
        size <= max(DIRECT_LIMIT[dimension], min(_ITERATING * loads, MOST_DIRECT_IN_3D))
        and chosen.get("ksp_type", "preonly") == "preonly"
    )
    method = chosen.get(
        "pc_type", "cholesky" if direct or chosen.get("ksp_type") == "preonly" else "mg"
    )
    if method in ("cholesky", "lu"):
        return {**_DIRECT, **_mumps(size, dimension), **chosen}
    if chosen.get("ksp_type") == "preonly":
        raise InputError(
            f"ksp_type 'preonly' with pc_type '{method}' does not solve the system. Use 'cg'."
        )
    if method == "mg" and has_coarse_level:
        return {**_ITERATIVE, **_TWO_LEVELS, **chosen, "pc_type": "mg"}
    return {**_ITERATIVE, **chosen, "pc_type": "gamg" if method == "mg" else method}
