"""One solve on a given grid. Nothing here carries a derivative: derivatives.py attaches them.

Sampling depends on the curve's function, and the rest only on the number of nodes. They are
separate programs, so that under JAX a new curve on a known grid compiles only the small part.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
from jaxtyping import Array, Bool, Float

from steklov_jax.backends.arrays import nan_unless, xp
from steklov_jax.backends.batches import batchable
from steklov_jax.backends.programs import program
from steklov_jax.backends.visibility import frozen
from steklov_jax.boundary.grading import hidden_lengths
from steklov_jax.boundary.grid import Grid
from steklov_jax.boundary.nodes import Boundary
from steklov_jax.boundary.placement import place
from steklov_jax.boundary.sampling import Placement, map_region, sample, sample_nodes
from steklov_jax.boundary.validity import is_valid
from steklov_jax.equations.laplace.neumann import Assembled
from steklov_jax.geometry.equations import Polygon
from steklov_jax.geometry.path import Region
from steklov_jax.linalg.eigenpairs import Block
from steklov_jax.spectrum.eigensolver import leading_block
from steklov_jax.spectrum.estimate import Estimate, companion_sizes, estimate, probe_sizes

# The iteration's error in an eigenvalue is at most its residual. Past this, give NaN.
_FAILED = 1e-7
# The sign rule looks for this fraction of the largest value. The largest itself would not do:
# on a symmetric shape it is reached with both signs.
_SIGN_LEVEL = 0.618


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Solution:
    """The first k eigenpairs, and what was computed on the way to them."""

    eigenvalues: Float[Array, " k"]
    traces: Float[Array, "k N"]
    sinks: Float[Array, "k N"] | None  # ∂u/∂n·ds on the Dirichlet nodes, and 0 on the others
    block: Block
    stored: Assembled | None
    boundary: Boundary
    placement: Placement
    grid: Grid = field(metadata={"static": True})

    def lean(self) -> "Solution":
        """Without a compressed operator, which may hold gigabytes, and which JAX cannot use."""
        return replace(self, stored=None) if self.stored and self.stored.solver.compressed else self


def solve_on(region: Region, grid: Grid, k: int, checked: bool) -> Solution:
    """A domain that has not been ``checked`` gives NaN if it is invalid."""
    placement, boundary, valid = _sampled(frozen(region), grid, checked)
    return Solution(*_eigenpairs(boundary, valid, k), boundary, placement, grid)


def estimate_of(region: Region, solution: Solution) -> Estimate:
    """The errors of a solution."""
    others = _other_samples(frozen(region), solution.placement)
    assert solution.stored is not None
    pairs = solution.eigenvalues, solution.traces, solution.sinks
    return estimate(solution.boundary, solution.stored.solver, *others, *pairs)


@program("grid", "checked")
def _sampled(region: Region, grid: Grid, checked: bool) -> tuple[Placement, Boundary, Array]:
    placement = place(region, grid)
    boundary = sample(region, placement)
    return placement, boundary, xp.array(True) if checked else is_valid(region, boundary)


@program()
def _other_samples(region: Region, placement: Placement) -> tuple[Boundary, Boundary, Any, Any]:
    sizes = placement.sizes
    cornered = tuple(bool(len(path.corners)) for path in region.curves)
    companion = sample(region, placement.resized(companion_sizes(sizes, cornered)))
    probe = sample_nodes(region, placement.resized(probe_sizes(sizes)))
    hidden = map_region(lambda path: hidden_lengths(path).sum()[None], region, (1,) * len(sizes))
    rounded = [float(len(p.corners) > 0 and not isinstance(p.fn, Polygon)) for p in region.curves]
    return companion, probe, hidden.sum(), xp.array(rounded)


@program("k")
def _eigenpairs(
    boundary: Boundary, valid: Bool[Array, ""], k: int
) -> tuple[Array, Array, Array | None, Block, Assembled]:
    # An invalid shape stops at once, and holds up no batch.
    boundary = replace(boundary, weight=boundary.weight * nan_unless(valid))
    block, stored = batchable(partial(leading_block, k=k))(boundary)
    trusted = (block.residuals[:k] < _FAILED) & (block.values[:k] > 0)
    eigenvalues = nan_unless(trusted) / block.values[:k]
    traces = eigenvalues[:, None] * block.images[:k]
    size = xp.abs(traces)
    first = xp.argmax(size >= _SIGN_LEVEL * size.max(axis=1, keepdims=True), axis=1)
    signs = xp.where(traces[xp.arange(k), first] < 0, -1.0, 1.0)
    sinks = None if block.sinks is None else (signs * eigenvalues)[:, None] * block.sinks[:k]
    return eigenvalues, signs[:, None] * traces, sinks, block, stored
