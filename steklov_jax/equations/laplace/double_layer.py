"""The paper's I − N with A = 1, made invertible, and the ways to solve with it.

Subtracting the singularity leaves −N inside and 2I − N outside. Inside, constants are its
null space, and adding the mean removes it.

It is the identity plus an operator that smooths, so its inverse on a coarse grid is a good
preconditioner. The fine grid is factorised only where that is not enough, and memory allows.
On the host, a large operator is compressed and factorised in linear time instead.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from jaxtyping import Array, Bool, Float

from steklov_jax.backends import loops
from steklov_jax.backends.arrays import shapes_may_vary, stop_gradient, xp
from steklov_jax.backends.batches import batchable, in_batch
from steklov_jax.backends.linalg import implicit_solve
from steklov_jax.boundary import periodic
from steklov_jax.boundary.nodes import Boundary
from steklov_jax.equations.laplace.compressed import Compressed
from steklov_jax.equations.laplace.kernels import apply_kernel, cauchy_kernel, with_sums
from steklov_jax.linalg.solves import (
    Factors,
    lu_factors,
    minimal_residual,
    substitute,
)

# Past this many nodes no N×N array is formed.
DENSE_NODES = 8192
# The coarse grid replaces the fine factorisation if one use of it gains this factor.
_CONTRACTION = 1e-9


class Coarse(NamedTuple):
    """A thinned boundary, and the operator factorised on it."""

    boundary: Boundary
    factors: Factors


class Solver(NamedTuple):
    """What solves with the operator. If both are present, ``direct`` says which is used."""

    factors: Factors | None
    coarse: Coarse | None = None
    direct: Bool[Array, ""] | None = None
    compressed: Compressed | None = None


def compresses(boundary: Boundary) -> bool:
    """Whether the compressed operator is the one to use. Corners get no help from a coarse grid."""
    return shapes_may_vary() and boundary.size > (2048 if boundary.anchors is None else 1280)


def apply_double_layer(
    boundary: Boundary, values: Float[Array, "m N"], transpose: bool = False
) -> Array:
    """The operator, or its transpose, applied to each row with no N×N array."""
    layer = apply_kernel(boundary, "imag", values, transpose)
    if not boundary.bounded:
        return 2 * values - layer
    share = boundary.ds / boundary.ds.sum()
    if transpose:
        return values.sum(axis=1, keepdims=True) * share[None] - layer
    return (values @ share)[:, None] - layer


def factorise(boundary: Boundary) -> Factors:
    """Assemble and factorise the operator."""
    matrix = cauchy_kernel(replace(boundary, steps=-boundary.steps), "imag")
    if not boundary.bounded:
        return lu_factors(with_sums(matrix, 2))
    matrix += (boundary.ds / boundary.ds.sum())[:, None]  # it is ours, so in place
    return lu_factors(with_sums(matrix, 1))


def coarse_grid(boundary: Boundary, least: int = 0) -> Boundary | None:
    """A thinned boundary of at least so many nodes, or None if none would pay."""
    if compresses(boundary):
        return None
    if boundary.size > DENSE_NODES:
        target = max(least, DENSE_NODES // 2)
    elif boundary.anchors is None and boundary.size >= (512 if len(boundary.sizes) == 1 else 2048):
        target = max(least, 256, boundary.size**2 // (4 * DENSE_NODES))
    else:  # small, or with corners, which a coarse grid never resolves
        return None

    def thin(size: int) -> int:
        strides = range(1, max(1, min(-(-boundary.size // target), size // 16)) + 1)
        return size // max(stride for stride in strides if size % (2 * stride) == 0)

    sizes = tuple(map(thin, boundary.sizes))
    if not least <= sum(sizes) <= min(boundary.size // 2, DENSE_NODES):
        return None
    return boundary.thinned(sizes)


def prepare(boundary: Boundary, coarse: Coarse | None) -> Solver:
    """Choose how to solve on this boundary, and factorise if that is needed."""
    if compresses(boundary):
        return Solver(None, compressed=Compressed(boundary))
    if boundary.size > DENSE_NODES:
        return Solver(None, coarse)
    if coarse is None:
        return Solver(factorise(boundary))
    if in_batch():
        return Solver(factorise(boundary), coarse, xp.array(True))
    centred = boundary.points - boundary.points.mean()
    trial = xp.stack([centred.real, centred.imag])
    residual = trial - apply_double_layer(boundary, precondition(boundary, coarse, trial, False))
    direct = ~(xp.linalg.norm(residual) < _CONTRACTION * xp.linalg.norm(trial))

    # A matrix that leaves a `cond` is copied into another layout and back. A vector is not.
    def flat_factors() -> tuple[Array, Array]:
        lu, permutation = factorise(boundary)
        return lu.ravel(), permutation

    def unused() -> tuple[Array, Array]:
        return xp.zeros(boundary.size**2), xp.zeros(boundary.size, "int32")

    lu, permutation = loops.cond(direct, flat_factors, unused)
    return Solver(Factors(lu.reshape(boundary.size, -1), permutation), coarse, direct)


def solver_for(boundary: Boundary) -> Solver:
    """A solver for a few right-hand sides. It carries no derivative, and needs none."""

    @batchable
    def build(boundary: Boundary) -> Solver:
        coarse = coarse_grid(boundary) if boundary.size > DENSE_NODES // 4 else None
        return prepare(boundary, None if coarse is None else Coarse(coarse, factorise(coarse)))

    return build(stop_gradient(boundary))


def solve_double_layer(
    boundary: Boundary, solver: Solver, rows: Float[Array, "m N"], transpose: bool = False
) -> Array:
    """Solve for each row. Derivatives come from the equation, not from the solver."""
    if solver.compressed is not None:
        return solver.compressed.solve(rows, transpose)  # type: ignore[arg-type, return-value]
    data = (None if solver.factors and not solver.coarse else stop_gradient(boundary), solver)

    def solve(data: Any, rows: Array, flipped: bool) -> Array:
        return batchable(partial(_solve, transpose=flipped != transpose), rowwise=True)(data, rows)

    apply = partial(apply_double_layer, transpose=transpose)
    return implicit_solve(apply, solve, boundary, data, rows)


def _solve(data: tuple[Boundary, Solver], rows: Array, transpose: bool) -> Array:
    boundary, (factors, coarse, direct, _) = data

    def iterate(rows: Array) -> Array:
        return minimal_residual(
            lambda values: apply_double_layer(boundary, values, transpose),
            lambda values: precondition(boundary, coarse, values, transpose),
            rows,
            memory=24 if factors is None else 1,
        )

    if factors is None:
        return iterate(rows)
    if coarse is None or in_batch():
        return substitute(factors, rows, transpose)
    return loops.cond(direct, lambda rows: substitute(factors, rows, transpose), iterate, rows)


def precondition(boundary: Boundary, coarse: Coarse | None, rows: Array, transpose: bool) -> Array:
    """The coarse inverse on the low frequencies, and the identity on the others."""
    if coarse is None:
        return rows
    fine_sizes, sizes = boundary.sizes, coarse.boundary.sizes
    # The transposed operator acts on densities times steps, and each curve has its own stride.
    strides = xp.array(fine_sizes) / xp.array(sizes)
    scale = periodic.spread(strides, sizes)[None] if transpose else 1
    low = periodic.resample(rows, fine_sizes, sizes)
    correction = substitute(coarse.factors, scale * low, transpose) / scale - low
    return rows + periodic.resample(correction, sizes, fine_sizes)
