"""The Neumann-to-Dirichlet map of a boundary on which some nodes have u = 0.

Given a flux q through the other nodes, find the flux p through these, and a constant c, with

    u = R(q + p) + c = 0 on the Dirichlet nodes,    Σ(q + p) = 0.

The map from q to u is a Schur complement of the bordered R, so it is symmetric too, and it has no
null space among constants. A flux is ∂u/∂n·ds, unscaled: then the block is conditioned like n, also
on a graded grid. Masks stand in for subsets of nodes, whose sizes are not known under jit.
"""

from functools import partial

from jaxtyping import Array, Float

from steklov_jax.backends.arrays import xp
from steklov_jax.backends.batches import batchable
from steklov_jax.backends.linalg import implicit_solve
from steklov_jax.boundary.nodes import Boundary
from steklov_jax.equations.laplace.double_layer import Solver
from steklov_jax.equations.laplace.neumann import Assembled, Bordered, assemble, symmetrised
from steklov_jax.linalg.solves import lu_factors, substitute


def assemble_mixed(boundary: Boundary, solver: Solver, explicit: bool) -> Assembled:
    """As `assemble`. With Dirichlet nodes, R is formed and its bordered block factorised."""
    if boundary.dirichlet is None:
        return assemble(boundary, solver, explicit)
    stored, held = assemble(boundary, solver, explicit=True), boundary.draining
    assert stored.explicit is not None
    block = xp.where(held[:, None] & held[None], stored.explicit, xp.diag(1.0 * ~held))
    border = 1.0 * held[None]
    bordered = xp.block([[block, border.T], [border, xp.zeros((1, 1))]])
    return stored._replace(bordered=Bordered(lu_factors(bordered), stored.explicit, held))


def respond(boundary: Boundary, stored: Assembled, flux: Float[Array, "m N"]) -> Array:
    """The traces for these fluxes: by the symmetrised map, or by its Schur complement."""
    traces = symmetrised(boundary, stored, flux)
    return traces if boundary.dirichlet is None else held_down(boundary, stored, flux, traces)[0]


def sinks_for(boundary: Boundary, stored: Assembled, flux: Float[Array, "m N"]) -> Array:
    """The p that answers each q."""
    return held_down(boundary, stored, flux, symmetrised(boundary, stored, flux))[1]


def held_down(
    boundary: Boundary, stored: Assembled, flux: Float[Array, "m N"], traces: Float[Array, "m N"]
) -> tuple[Float[Array, "m N"], Float[Array, "m N"]]:
    """u and p, given q and Rq. With ``stored.lean`` they are differentiable in ``boundary``."""
    assert boundary.dirichlet is not None
    rows = -xp.concatenate([traces, flux.sum(axis=1, keepdims=True)], axis=1)
    operator = boundary, stored._replace(bordered=None)
    found = implicit_solve(_apply, _solve, operator, stored.bordered, rows)[:, :-1]
    return xp.where(boundary.dirichlet[None], 0, found), xp.where(boundary.draining[None], found, 0)


def _apply(operator: tuple[Boundary, Assembled], rows: Array) -> Array:
    """Rp + c − u and Σp. A row holds p where u is known, u elsewhere, and then c."""
    boundary, stored = operator
    held, unknown, constants = boundary.draining[None], rows[:, :-1], rows[:, -1:]
    sinks = xp.where(held, unknown, 0)
    lack = symmetrised(boundary, stored, sinks) + constants - xp.where(held, 0, unknown)
    return xp.concatenate([lack, sinks.sum(axis=1, keepdims=True)], axis=1)


def _solve(bordered: Bordered, rows: Array, transpose: bool) -> Array:
    """`_apply` is block triangular: p and c come first, and u follows from them."""
    factors, matrix, held = bordered
    inner = xp.append(held, True)[None]
    solve = partial(batchable(partial(substitute, transpose=False), rowwise=True), factors)

    def spread(rows: Array) -> Array:
        traces = rows[:, :-1] @ matrix + rows[:, -1:]
        return xp.concatenate([traces, rows[:, :-1].sum(axis=1, keepdims=True)], axis=1)

    if transpose:
        first = solve(xp.where(inner, rows + spread(xp.where(inner, 0, rows)), 0))
        return xp.where(inner, first, -rows)
    first = solve(xp.where(inner, rows, 0))
    return xp.where(inner, first, spread(first) - rows)
