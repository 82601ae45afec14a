"""The leading eigenpairs of the Neumann-to-Dirichlet map, by filtered subspace iteration.

With R the map and σ = w·ds, the matrix S = √σ·R·√σ is symmetric, and its largest eigenvalues
are 1/λ₁, 1/λ₂, …. The block is always wider than k, so no copy of a repeated eigenvalue can
be left out. A compressed map, whose products are dear, gets block Lanczos in place of the filter,
or Davidson's method if it has Dirichlet nodes. Nothing here is differentiated.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from steklov_jax.backends import linalg, loops
from steklov_jax.backends.arrays import shapes_may_vary, xp
from steklov_jax.backends.batches import in_batch
from steklov_jax.boundary import periodic
from steklov_jax.boundary.nodes import Boundary
from steklov_jax.equations.laplace.double_layer import (
    DENSE_NODES,
    Coarse,
    Solver,
    coarse_grid,
    compresses,
    factorise,
    precondition,
    prepare,
)
from steklov_jax.equations.laplace.neumann import Assembled, assemble, centred, imbalance
from steklov_jax.equations.mixed import assemble_mixed, respond, sinks_for
from steklov_jax.linalg.eigenpairs import Block, worst_residual
from steklov_jax.progress import tick
from steklov_jax.spectrum.davidson import davidson_block
from steklov_jax.spectrum.lanczos import DEPTH, lanczos_block

_RESIDUAL = 1e-13
_MAX_ROUNDS, _MIXED_ROUNDS, _DAVIDSON_STEPS = 60, 5, 300
_FIRST_DEGREE = 5
_MAX_DEGREE = 24
_EXPLICIT_NODES = 1024


class _Filter(NamedTuple):
    """The Chebyshev polynomial of this degree that is small on centre ± radius."""

    centre: Array
    radius: Array
    degree: Array


def leading_block(boundary: Boundary, k: int, two_grids: bool = True) -> tuple[Block, Assembled]:
    """At least k converged pairs, and the matrices that were assembled to find them."""
    width = 8 * math.ceil(min(2 * k + 4, 1.3 * k + 24) / 8)
    root = xp.sqrt(boundary.mass)[None]
    small = boundary.size <= max(64, 3.5 * width)
    if boundary.dirichlet is not None:
        return _mixed_block(boundary, k, width, small)
    if small:
        stored = assemble(boundary, Solver(factorise(boundary)), explicit=True)
        assert stored.explicit is not None
        return _rayleigh_ritz(None, root.T * stored.explicit, root, width), stored

    coarse = coarse_grid(boundary, 3 * width) if two_grids else None
    if coarse is None:
        solver, start = prepare(boundary, None), _waves(boundary, width)
        stored = assemble(boundary, solver, boundary.size <= max(_EXPLICIT_NODES, 4 * width))
        if solver.compressed and DEPTH * (k + 2) + width <= boundary.size:
            return lanczos_block(boundary, stored, start[: k + 2], k, width), stored
        return _iterate(boundary, stored, start, xp.array(_FIRST_DEGREE), k), stored

    block, stored = leading_block(coarse, k, two_grids=False)
    assert stored.solver.factors is not None
    solver = prepare(boundary, Coarse(coarse, stored.solver.factors))
    guess = periodic.resample(block.images, coarse.sizes, boundary.sizes)

    def iterated() -> Block:
        usable = xp.isfinite(guess).all()
        start = xp.where(usable, guess, _waves(boundary, width))
        degree = xp.where(usable, 0, _FIRST_DEGREE)
        return _iterate(boundary, assemble(boundary, solver, False), start, degree, k)

    if in_batch():
        return iterated(), Assembled(solver)
    lifted = _lifted(boundary, solver, block.values, guess)
    _, unfinished = _progress(lifted, k, np.inf)
    good = ~unfinished & xp.isfinite(lifted.residuals).all()
    return loops.cond(good, lambda: lifted, iterated), Assembled(solver)


def _mixed_block(boundary: Boundary, k: int, width: int, small: bool) -> tuple[Block, Assembled]:
    """Across a thin gap to a Dirichlet part, the lowest eigenvalues crowd together.

    No iteration parts those quickly, so each gives way to the whole matrix in the end.
    """
    root, start = xp.sqrt(boundary.mass)[None], _waves(boundary, width)
    if compresses(boundary) and not small:
        stored = assemble(boundary, prepare(boundary, None), explicit=False)
        last_resort = boundary.size > DENSE_NODES
        steps = _DAVIDSON_STEPS if last_resort else max(40, boundary.size // (4 * k + 24))
        block = davidson_block(boundary, stored, start, k, steps)
        if last_resort or xp.isfinite(block.values[0]):
            return block, stored
        small = True
    stored = assemble_mixed(boundary, Solver(factorise(boundary)), explicit=True)

    def whole() -> Block:
        tick("diagonalising")
        basis = xp.eye(boundary.size)
        if shapes_may_vary() and (root > 0).sum() >= width:
            basis = basis[root[0] > 0]
        return _rayleigh_ritz(basis, respond(boundary, stored, root * basis), root, width)

    if small or in_batch():
        block = whole()
    else:
        tried = _iterate(boundary, stored, start, xp.array(_FIRST_DEGREE), k, _MIXED_ROUNDS)
        block = loops.cond(
            worst_residual(tried.values, tried.residuals, k) > 1e-11, whole, lambda: tried
        )
    return block._replace(sinks=sinks_for(boundary, stored, root * block.vectors)), stored


def _lifted(boundary: Boundary, solver: Solver, values: Array, images: Array) -> Block:
    """A coarse block with its residuals on the fine grid. If they are small, it is the answer."""
    root, traces = xp.sqrt(boundary.mass)[None], images / values[:, None]
    lack = imbalance(boundary, boundary.mass[None] * traces, images)
    change = centred(boundary, precondition(boundary, solver.coarse, lack, transpose=False))
    residuals = xp.linalg.norm(root * change, axis=1) / xp.abs(values)
    return Block(values, root * traces, images + change, residuals)


def _iterate(
    boundary: Boundary,
    stored: Assembled,
    start: Array,
    degree: Array,
    k: int,
    most: int = _MAX_ROUNDS,
) -> Block:
    """Filter, orthonormalise and project, until the wanted residuals reach rounding."""
    width, root = len(start), xp.sqrt(boundary.mass)[None]
    start = root * start
    # By Weyl's law, the block ends near λ = π·width/∮w ds.
    half = boundary.mass.sum() / (2 * np.pi * width)
    first, cheap = _Filter(half, half, degree), stored.explicit is not None

    def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
        tick("iterating")
        block, (centre, radius, degree), previous, rounds, _ = state

        def recur(turn: Array, rows: tuple[Array, ...]) -> tuple[Array, ...]:
            older, newer, _ = rows
            images = respond(boundary, stored, root * newer)
            shifted = (root * images - centre * newer) / radius
            return newer, xp.where(turn == 0, shifted, 2 * shifted - older), images

        def orthonormal(rows: tuple[Array, ...]) -> tuple[Array, ...]:
            return rows[0], linalg.orthonormal(rows[1]), rows[2]

        def any_turn(turn: Array, rows: tuple[Array, ...]) -> tuple[Array, ...]:
            return recur(turn, loops.cond(turn == degree, orthonormal, lambda rows: rows, rows))

        # After the first round, turn 0 is known from the images.
        known = rounds > 0
        newer = xp.where(known, (root * block.images - centre * block.vectors) / radius, start)
        rows, begin = (block.vectors, newer, block.images), known.astype(int)
        # The last turn is spent on the orthonormal basis. Within the loop, it spares the program
        # a second copy of the operator, and so half the time to compile it.
        if cheap or in_batch():
            rows = loops.fori_loop(begin, degree, recur, rows, _MAX_DEGREE if cheap else None)
            basis, _, images = recur(degree, orthonormal(rows))
        else:
            basis, _, images = loops.fori_loop(begin, degree + 1, any_turn, rows)
        block = _rayleigh_ritz(basis, images, root, width)
        residual, unfinished = _progress(block, k, previous)
        going = unfinished & (rounds < most)
        return block, _next_filter(block, residual, k), residual, rounds + 1, going

    empty = Block(xp.zeros(width), start, start, xp.zeros(width))
    state = (empty, first, xp.full((), np.inf), xp.zeros((), int), xp.ones((), bool))
    return loops.while_loop(lambda state: state[-1], step, state)[0]


def _progress(block: Block, k: int, previous: Any) -> tuple[Any, Any]:
    """The worst residual of the wanted pairs, and whether it can still be improved."""
    residual = worst_residual(block.values, block.residuals, k)
    floor = 2e-15 * block.values[0] / block.values[k - 1]  # rounding is relative to ‖S‖
    stalled = (residual > previous / 2) & (residual < 300 * floor)
    return residual, (residual > xp.maximum(_RESIDUAL, floor)) & ~stalled


def _rayleigh_ritz(basis: Array | None, images: Array, root: Array, width: int) -> Block:
    """The Ritz pairs in the span of orthonormal rows, or in the whole space for None."""
    projected = root * images if basis is None else (root * images) @ basis.T
    values, rotation = linalg.eigh(projected)
    values, rotation = values[::-1][:width], rotation.T[::-1][:width]
    vectors, images = rotation if basis is None else rotation @ basis, rotation @ images
    residuals = xp.linalg.norm(root * images - values[:, None] * vectors, axis=1)
    return Block(values, vectors, images, residuals / (xp.abs(values) + 1e-30 * values[0]))


def _next_filter(block: Block, residual: Array, k: int) -> _Filter:
    """Damp the spectrum below the block, by as much as the residual needs."""
    last = block.values[k - 1]
    top = xp.clip(xp.abs(block.values).min(), 0.02 * last, 0.95 * last)
    bottom = xp.minimum(block.values[-1], 0)  # negative only on a grid that is far too coarse
    centre, radius = (top + bottom) / 2, (top - bottom) / 2
    growth = xp.arccosh((block.values[:k] - centre) / radius)
    needed = xp.ceil(xp.log(10 * residual / _RESIDUAL) / growth[-1])
    # Each mode lies in the other rows by about its residual, and must not swamp them.
    safe = xp.log(1e12 / xp.clip(block.residuals[:k], 1e-15, 1)) / growth
    degree = xp.clip(xp.minimum(needed, safe.min()), 1, _MAX_DEGREE)
    return _Filter(centre, radius, degree.astype(int))


def _waves(boundary: Boundary, width: int) -> Float[Array, "b N"]:
    """Fourier modes in weighted arclength, which high modes approach, with a little noise.

    The noise breaks every symmetry, so that no class of modes is absent from the start.
    """
    mass = boundary.mass
    angle = 2 * np.pi * (xp.cumsum(mass) - mass / 2) / mass.sum()
    row = np.arange(width)[:, None]
    order = row + (2 if boundary.dirichlet is None else 1)  # a constant has an eigenvalue then
    waves = xp.cos(order // 2 * angle[None] + (order % 2 - (order == 1)) * np.pi / 2)
    chirp = (xp.arange(boundary.size)[None] + 1.0) ** 2 * np.sqrt(row + 1.1) % 1
    return waves + 1e-3 * (chirp - 0.5)
