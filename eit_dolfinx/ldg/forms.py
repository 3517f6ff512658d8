"""The minimal-dissipation LDG method for div(σ∇u) = −r, written for the current q = σ∇u.

On each cell K, for all test functions w and v:

    ∫ σ⁻¹ q·w = −∫ u div w + ∫_∂K û w·n       (Ohm's law)
    ∫ q·∇v − ∫_∂K q̂·n v = ∫ r v               (conservation of current)

The boundary datum b is either the potential itself (`dirichlet`), or that of an electrode behind a
contact of conductance κ. Units: u and b in V, q in A/m², σ in S/m, κ in S/m².
"""

import ufl
from ufl import avg, conditional, div, dot, grad, gt, jump, lt

type Expr = ufl.core.expr.Expr

# Any vector with positive components gives the paper's v = (1, 1) on rectangles. These components
# are unrelated, so that v is not tangent to the diagonals of a structured mesh.
_WIND = (1.0, 0.7390851332, 0.4142135624)
_TANGENT = 1e-9


def wind_sign(n: Expr) -> Expr:
    """sign(v·n).

    It is zero within rounding of a tangent, where the sign would depend on the partition.
    """
    speed = dot(ufl.as_vector(_WIND[: n.ufl_shape[0]]), n)
    return conditional(gt(speed, _TANGENT), 1.0, conditional(lt(speed, -_TANGENT), -1.0, 0.0))


def beta(n: Expr) -> Expr:
    """The switch: β·n = ½ sign(v·n)."""
    return 0.5 * wind_sign(n("+")) * n("+")


def potential_flux(u: Expr, n: Expr) -> Expr:
    """û = {u} + β·[u] between cells."""
    return avg(u) + dot(beta(n), jump(u, n))


def current_flux(q: Expr, n: Expr) -> Expr:
    """q̂ = {q} − β[q] between cells."""
    return avg(q) - beta(n) * jump(q, n)


def boundary_penalty(excess: Expr, kappa: Expr, n: Expr, dirichlet: bool) -> Expr:
    """The part −κ(u − b) of q̂·n on the boundary, for `excess` = u − b.

    With Dirichlet data it acts on the outflow boundary, v·n ≥ 0, alone, and κ = O(1/h).
    """
    return -kappa * excess * (conditional(lt(wind_sign(n), 0.0), 0.0, 1.0) if dirichlet else 1.0)


def resistance(q: Expr, w: Expr, resistivity: Expr, dx: ufl.Measure) -> ufl.Form:
    """∫ σ⁻¹ q·w, the left side of Ohm's law, for the `resistivity` σ⁻¹: a scalar or a tensor."""
    return ufl.inner(resistivity * q, w) * dx


def gradient(
    u: Expr, w: Expr, n: Expr, dirichlet: bool, measures: tuple[ufl.Measure, ...]
) -> ufl.Form:
    """−∫ u div w + ∫_∂K û w·n, the right side of Ohm's law, for b = 0.

    On the boundary û = b with Dirichlet data, and û = u otherwise.
    """
    dx, dS, ds = measures
    form = -u * div(w) * dx + potential_flux(u, n) * jump(w, n) * dS
    return form if dirichlet else form + u * dot(w, n) * ds


def boundary_gradient(b: Expr, w: Expr, n: Expr, ds: ufl.Measure) -> ufl.Form:
    """∫_∂Ω b w·n, which Dirichlet data add to the right side of Ohm's law."""
    return b * dot(w, n) * ds


def balance(
    q: Expr, v: Expr, n: Expr, dirichlet: bool, measures: tuple[ufl.Measure, ...]
) -> ufl.Form:
    """∫ q·∇v − ∫_∂K q̂·n v, the left side of the conservation of current, less the boundary
    penalty.

    On the boundary q̂·n = q·n + penalty with Dirichlet data, and the penalty alone otherwise.
    """
    dx, dS, ds = measures
    form = dot(q, grad(v)) * dx - dot(current_flux(q, n), jump(v, n)) * dS
    return form - dot(q, n) * v * ds if dirichlet else form
