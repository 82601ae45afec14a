"""Eigenpairs that can be differentiated to any order, also where eigenvalues repeat.

The object that stays smooth at a repeated eigenvalue is the invariant subspace. With traces
as the rows of U, the map R and σ = w·ds,

    U = L·R(Uσ),    UσUᵀ = I,

where L is block diagonal, with one block for each cluster. At the point of evaluation L is
the diagonal matrix of eigenvalues, but its derivatives fill the blocks. U never rotates
within a cluster, so nothing divides by a gap that vanishes.

The rules for L and for U are written in L, U and the boundary alone, so they can be
differentiated again.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from steklov_jax.backends.arrays import nan_unless, xp
from steklov_jax.backends.jacobians import differentiable, pull_back
from steklov_jax.backends.linalg import implicit_solve
from steklov_jax.backends.programs import jitted, program
from steklov_jax.boundary.grid import compiled_limit
from steklov_jax.boundary.nodes import Boundary
from steklov_jax.boundary.sampling import sample_nodes
from steklov_jax.equations.laplace import hadamard
from steklov_jax.equations.laplace.double_layer import solver_for
from steklov_jax.equations.laplace.neumann import Assembled, symmetrised
from steklov_jax.equations.mixed import assemble_mixed, held_down, respond, sinks_for
from steklov_jax.geometry.path import Path, Region
from steklov_jax.linalg.eigenpairs import cluster_labels
from steklov_jax.linalg.resolvent import reduced_resolvent
from steklov_jax.spectrum.discrete import Solution

Modes = tuple[int, int]


def eigenvalues_of(region: Region, solution: Solution) -> Float[Array, " k"]:
    """The eigenvalues of a solution, as a function of its domain."""
    return _differentiable_entries(solution.eigenvalues, region, solution, None)


def matrix_of(region: Region, solution: Solution, modes: Modes) -> Float[Array, "m m"]:
    """The block of L for the modes first…last, counted from 1 and taken as one cluster.

    It is NaN if they part a repeated eigenvalue, which a solution with one more mode shows.
    """
    return _differentiable_entries(_block(solution.eigenvalues, modes), region, solution, modes)


def traces_of(region: Region, solution: Solution) -> tuple[Array, Boundary, Array | None]:
    """The traces of a solution, their nodes and their sinks, as functions of its domain."""
    value = solution.traces, solution.boundary, solution.sinks
    return differentiable(value, region, partial(_traces_and_nodes, solution=solution.lean()))


def _differentiable_entries(
    value: Array, region: Region, solution: Solution, modes: Modes | None
) -> Array:
    return differentiable(
        value,
        region,
        partial(_entries, solution=solution.lean(), modes=modes),
        lambda point, flags: _jacobian(point, flags, solution, modes, np.isfinite(value)),
    )


@program("modes")
def _block(eigenvalues: Array, modes: Modes) -> Array:
    (first, last), labels = modes, cluster_labels(eigenvalues)
    ends_well = labels[last] != labels[last - 1]
    starts_well = (first == 1) | (labels[first - 2] != labels[first - 1])
    return xp.diag(eigenvalues[first - 1 : last]) * nan_unless(starts_well & ends_well)


def _jacobian(
    region: Region, flags: Any, solution: Solution, modes: Modes | None, valid: Any
) -> list[Any]:
    """The rule for L in reverse, on the host: its densities, pulled back curve by curve."""
    solution = jax.tree.map(np.asarray, solution)
    if modes is None:
        rows = columns = entries = xp.arange(len(solution.eigenvalues))
    else:  # dL is symmetric, so one triangle gives all its entries
        pairs = xp.sort(xp.indices(valid.shape).reshape(2, -1), axis=0) + modes[0] - 1
        (rows, columns), entries = xp.unique(pairs, axis=1, return_inverse=True)
    placement = hadamard.fine_placement(solution.placement, solution.boundary.cornered)
    fine, (s, step) = sample_nodes(region, placement), placement.positions()
    found = xp.diag(solution.eigenvalues), solution.traces, solution.sinks
    terms = hadamard.terms(solution.boundary, fine, *found)
    factors = xp.ones_like(step), step * fine.orientation, step
    region, flags = region.graded(placement.order), flags.graded(placement.order)
    blocks, ends = [], np.cumsum(fine.sizes)
    for path, own, end, size in zip(region.curves, flags.curves, ends, fine.sizes, strict=True):
        part = slice(end - size, end)
        densities = tuple(
            term and factor[part] * hadamard.densities(term.on(part), rows, columns)
            for term, factor in zip(terms, factors, strict=True)
        )
        blocks += pull_back(_fields_per_step, path, own, s[part], densities)
    return [(block[entries.ravel()].T * nan_unless(valid.ravel())).T for block in blocks]


def _fields_per_step(path: Path, s: Array) -> tuple[Array, Array, Array]:
    t, stretch = path.substitution(s)
    points, velocities = path.jet(t)
    return points, stretch * velocities, stretch * xp.abs(velocities) * path.weight(t)


class _Solved(NamedTuple):
    solution: Solution
    same: Bool[Array, "k b"]  # whether a mode and a vector of the block share a cluster


def _clustered(solution: Solution, modes: Modes | None) -> _Solved:
    labels = cluster_labels(solution.block.values)
    if modes is not None:
        low, high = labels[modes[0] - 1], labels[modes[1] - 1]
        labels = jnp.where((labels >= low) & (labels <= high), low, labels)
    return _Solved(solution, labels[: len(solution.eigenvalues), None] == labels[None])


@jitted("modes")
def _entries(region: Region, solution: Solution, modes: Modes | None) -> Array:
    matrix = _matrix(region, _clustered(solution, modes))
    if modes is None:
        return jnp.diag(matrix) * nan_unless(jnp.isfinite(solution.eigenvalues))
    inside = slice(modes[0] - 1, modes[1])
    return matrix[inside, inside] * nan_unless(jnp.isfinite(_block(solution.eigenvalues, modes)))


@jitted()
def _traces_and_nodes(region: Region, solution: Solution) -> tuple[Array, Boundary, Any]:
    return _traces(region, _clustered(solution, None))


@jax.custom_jvp
def _matrix(region: Region, solved: _Solved) -> Float[Array, "k k"]:
    return jnp.diag(solved.solution.eigenvalues)


@_matrix.defjvp
def _matrix_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (region, solved), (change, _) = primals, tangents
    matrix, (traces, boundary, sinks) = _matrix(region, solved), _traces(region, solved)
    if boundary.size > (limit := compiled_limit(region)):
        raise ValueError(
            f"Second derivatives are compiled, which takes at most {limit} nodes, and "
            f"this grid has {boundary.size}. Take differences of gradients, or use a larger tol."
        )
    placement = hadamard.fine_placement(solved.solution.placement, boundary.cornered)

    fine, fine_change = jax.jvp(lambda r: sample_nodes(r, placement), (region,), (change,))
    _, changes = jax.jvp(hadamard.fields, (fine,), (fine_change,))
    variation = hadamard.variation(hadamard.terms(boundary, fine, matrix, traces, sinks), changes)
    return matrix, jnp.where(solved.same[:, : len(matrix)], variation, 0)


@jax.custom_jvp
def _traces(region: Region, solved: _Solved) -> tuple[Array, Boundary, Array | None]:
    return solved.solution.traces, solved.solution.boundary, solved.solution.sinks


@_traces.defjvp
def _traces_jvp(primals: Any, tangents: Any) -> tuple[Any, Any]:
    (region, solved), (region_change, _) = primals, tangents
    matrix, (traces, boundary, sinks) = _matrix(region, solved), _traces(region, solved)
    solution, same = solved.solution, solved.same[:, : len(matrix)]

    def sampled(region: Region) -> Boundary:
        return replace(sample_nodes(region, solution.placement), centres=solution.boundary.centres)

    _, change = jax.jvp(sampled, (region,), (region_change,))
    # An error would also stop those who use eigenvalues alone.
    if boundary.size > compiled_limit(region):
        unknown = change.ds[None] * traces * np.nan
        return (traces, boundary, sinks), (unknown, change, None if sinks is None else unknown)
    if solution.stored is None or solution.stored.explicit is None:
        solver = solution.stored.solver if solution.stored else solver_for(solution.boundary)
        solution = replace(
            solution, stored=assemble_mixed(solution.boundary, solver, explicit=False)
        )
        solved = solved._replace(solution=solution)
    assert solution.stored is not None
    lean = solution.stored.lean
    mass, mass_change = jax.jvp(lambda b: b.mass[None], (boundary,), (change,))
    flux = traces * mass

    # Away from each row's own cluster, dU − L·R(dU·σ) = L·d(R∘σ)(U).
    scaled = matrix @ traces
    _, forcing = jax.jvp(
        lambda b: symmetrised(b, lean, b.fluxes(scaled, sinks)), (boundary,), (change,)
    )
    if sinks is not None:
        forcing, shift = held_down(boundary, lean, scaled * mass_change, forcing)
    operator = _Shifted(boundary, lean, matrix, traces, same)
    drift = implicit_solve(_Shifted.apply, _solve_shifted, operator, solved, operator.away(forcing))
    # The second equation fixes the symmetric part of dU·σ·Uᵀ. Imposing it on all pairs also
    # removes the rounding that a division by a small gap has magnified.
    overlap, gram_change = drift @ flux.T, (traces * mass_change) @ traces.T
    drift = drift - (gram_change + overlap + overlap.T) / 2 @ traces
    if sinks is None:
        return (traces, boundary, None), (drift, change, None)
    _, growth = jax.jvp(lambda region: _matrix(region, solved), (region,), (region_change,))
    shift = shift + sinks_for(boundary, lean, (growth @ traces + matrix @ drift) * mass)
    return (traces, boundary, sinks), (drift, change, shift)


class _Shifted(NamedTuple):
    """I − L·R∘σ, with R projected off each row's own cluster."""

    boundary: Boundary
    stored: Assembled
    matrix: Array
    traces: Array
    same: Array

    def away(self, rows: Array) -> Array:
        flux = self.traces * self.boundary.mass[None]
        return rows - jnp.where(self.same, rows @ flux.T, 0) @ self.traces

    def apply(self, rows: Array) -> Array:
        response = respond(self.boundary, self.stored, rows * self.boundary.mass[None])
        return rows - self.away(self.matrix @ response)


def _solve_shifted(solved: _Solved, rows: Float[Array, "k N"], transpose: bool) -> Array:
    """Invert `_Shifted` by (I − λRσ)⁻¹ = I + λR√σ·(I − λS)⁻¹·√σ, which never divides by σ."""
    solution, same = solved
    root = jnp.sqrt(solution.boundary.mass)[None]

    def mapped(rows: Array) -> Array:
        assert solution.stored is not None
        return respond(solution.boundary, solution.stored, rows)

    def resolve(rows: Array) -> Array:
        found = reduced_resolvent(lambda x: root * mapped(root * x), solution.block, same, rows)
        return found / solution.block.values[: len(rows), None]

    if transpose:
        return rows + root * resolve(root * mapped(rows))
    return rows + mapped(root * resolve(root * rows))
