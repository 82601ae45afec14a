"""Eigenpairs by subspace iteration with a Chebyshev filter (Zhou, Saad and others).

Each round applies a polynomial in S to the block, which damps the eigenvalues below the block and
amplifies the others. The block is then orthonormalised, and rotated to Ritz vectors. All arrays
keep their shapes, so this runs under jit and vmap.

Why no eigenvalue is missed: the start has some component along every eigenvector, and the filters
amplify any eigenvector above the k-th at least as much as the k-th. The iteration goes on until
that amplification, relative to the last value of the block, has made such a component dominant.
It then shows, either among the wanted pairs or in the residual of a guard vector. If the block
ends inside a cluster, no filter gives that amplification, and the status is CROWDED.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from steklov_jax.backends import linalg, loops
from steklov_jax.backends.arrays import xp
from steklov_jax.linalg.eigenpairs import (
    CLEARANCE,
    NOISE,
    Eigenpairs,
    Eigensolver,
    Problem,
    Status,
    code,
    first_that_holds,
    rayleigh_ritz,
    worst_residual,
)
from steklov_jax.progress import tick

# Eigenvectors are as accurate as their residuals, and derivatives are made of them.
_GOAL = 1e-13
# A start has about 1e-5 of every eigenvector, or by chance a thousandth of that. This factor makes
# even the latter dominant. It costs nothing as a rule, since the residuals need a larger one.
_LOG_GAIN = math.log(1e9)
# The first filter rests on a guess of the spectrum, so it is short. Later ones rest on Ritz values.
_FIRST_DEGREE = 5
# This degree finishes a usual block in one round. On a GPU, every round takes this many steps.
_MAX_DEGREE = 24
# Usual blocks take 2 to 4 rounds. This many spend the longest budget at the largest degree.
_MAX_ROUNDS = 60


class Start(NamedTuple):
    """Where the iteration begins.

    Attributes:
        rows: the first block.
        edge: a guess of the smallest eigenvalue that the block will hold.
        complete: whether the rows are already known to be close to the leading eigenvectors.
            If not, they must have a component along every eigenvector.
    """

    rows: Float[Array, "b N"]
    edge: Float[Array, ""]
    complete: Bool[Array, ""]


class _Filter(NamedTuple):
    """The Chebyshev polynomial of this degree that is small on centre ± radius."""

    centre: Array
    radius: Array
    degree: Array

    def growth(self, values: Array) -> Array:
        """The logarithm of the factor by which each degree amplifies these eigenvalues."""
        return xp.arccosh(xp.maximum((values - self.centre) / self.radius, 1))


class _State(NamedTuple):
    pairs: Eigenpairs
    upcoming: _Filter
    filters: Float[Array, "3 rounds"]  # those applied so far, and degree 0 for the rounds to come
    residual: Float[Array, ""]
    rounds: Int[Array, ""]
    going: Bool[Array, ""]


def subspace_iteration(problem: Problem, start: Start, budget: int, cheap: bool) -> Eigenpairs:
    """As many Ritz pairs as the start has rows, of which the first k have converged.

    Args:
        budget: the iteration gives up as soon as it foresees more products than this.
        cheap: whether a product is one matrix multiplication. See `loops.repeat`.
    """
    k, width = problem.k, len(start.rows)

    def one_round(state: _State) -> _State:
        tick("iterating")
        basis, images = _filtered(problem, state, cheap)
        pairs = rayleigh_ritz(problem, basis, images, width, Eigensolver.SUBSPACE_ITERATION)
        values, now = pairs.values, xp.arange(_MAX_ROUNDS) == state.rounds
        filters = xp.where(now[None], xp.array(state.upcoming, float)[:, None], state.filters)
        applied = _Filter(*filters)

        residual = worst_residual(values, pairs.residuals, k)
        converged = residual <= attainable_residual(values, k)
        stalled = (residual > state.residual / 2) & (residual < NOISE)
        gains = applied.degree * (applied.growth(values[k - 1]) - applied.growth(values[-1]))
        gain_due = xp.where(start.complete, 0, _LOG_GAIN - gains.sum())
        finished = (converged | stalled) & (gain_due <= 0) & ~may_hide_a_mode(pairs, k)

        upcoming, needed = _next_filter(pairs, k, residual, gain_due)
        # The Ritz values of the first round are too rough to foresee anything.
        in_budget = (state.rounds == 0) | (applied.degree.sum() + needed <= budget)
        finite = xp.isfinite(residual)
        status = first_that_holds(
            (~finite, Status.NOT_FINITE),
            (~finished, Status.CROWDED),
            (converged, Status.CONVERGED),
            otherwise=Status.STALLED,
        )
        going = finite & ~finished & in_budget & (state.rounds + 1 < _MAX_ROUNDS)
        pairs = pairs._replace(status=status)
        return _State(pairs, upcoming, filters, residual, state.rounds + 1, going)

    zeros = xp.zeros(width)
    codes = code(Status.CROWDED), code(Eigensolver.SUBSPACE_ITERATION)
    first = _State(
        Eigenpairs(zeros, start.rows, start.rows, zeros, zeros, *codes),
        _Filter(start.edge / 2, start.edge / 2, xp.where(start.complete, 0, _FIRST_DEGREE)),
        xp.asarray(np.repeat([[1.0], [1.0], [0.0]], _MAX_ROUNDS, axis=1)),
        xp.full((), np.inf),
        xp.zeros((), int),
        xp.ones((), bool),
    )
    return loops.while_loop(lambda state: state.going, one_round, first).pairs.checked(k)


def attainable_residual(values: Array, k: int) -> Float[Array, ""]:
    """The goal, or what rounding allows: a product errs by about 10·ε·‖S‖, and ‖S‖ = values[0]."""
    return xp.maximum(_GOAL, 2e-15 * values[0] / values[k - 1])


def _filtered(problem: Problem, state: _State, cheap: bool) -> tuple[Array, Array]:
    """An orthonormal basis of the filtered block, and its images."""
    pairs, (centre, radius, degree) = state.pairs, state.upcoming

    def mapped(rows: Array, images: Array) -> Array:
        """S·rows, with the damped interval mapped to [−1, 1]."""
        return (problem.scale * images - centre * rows) / radius

    def recur(step: Array, terms: tuple[Array, ...]) -> tuple[Array, ...]:
        older, newer, _ = terms
        images = problem.apply(problem.scale * newer)
        product = mapped(newer, images)
        return newer, xp.where(step == 0, product, 2 * product - older), images

    def orthonormalise(terms: tuple[Array, ...]) -> tuple[Array, ...]:
        return terms[0], linalg.orthonormal(terms[1]), terms[2]

    # After the first round, step 0 of the recurrence is known from the images of the Ritz vectors.
    known = state.rounds > 0
    newer = xp.where(known, mapped(pairs.vectors, pairs.images), pairs.vectors)
    terms: tuple[Array, ...] = pairs.vectors, newer, pairs.images
    most = _MAX_DEGREE if cheap else None
    # One more step than the degree gives the images of the orthonormal basis.
    basis, _, images = loops.repeat(known.astype(int), degree, recur, orthonormalise, terms, most)
    return basis, images


def may_hide_a_mode(pairs: Eigenpairs, k: int) -> Bool[Array, ""]:
    """Whether a guard vector could hold much of an eigenvector above the k-th.

    With a fifth of its square norm there, its residual is half its distance from the k-th or more.
    """
    values, residuals = pairs.values[k:], pairs.residuals[k:]
    reaches = values + 2 * residuals * xp.abs(values) > pairs.values[k - 1]
    return (reaches & (residuals > NOISE)).any()


def _next_filter(pairs: Eigenpairs, k: int, residual: Array, gain_due: Any) -> tuple[_Filter, Any]:
    """A filter that damps the spectrum below the block, and the degree that would finish."""
    last = pairs.values[k - 1]
    # A block that reaches into the null space would make the interval empty, hence the 0.02.
    top = xp.clip(xp.abs(pairs.values).min(), 0.02 * last, (1 - CLEARANCE) * last)
    bottom = xp.minimum(pairs.values[-1], 0)  # a map may have small negative eigenvalues
    damping = _Filter((top + bottom) / 2, (top - bottom) / 2, xp.zeros((), int))
    growth = damping.growth(pairs.values[:k])
    # Aim ten times lower than the goal, since another round costs more than another product.
    needed = xp.ceil(xp.maximum(xp.log(10 * residual / _GOAL), gain_due) / growth[-1])
    # Each mode is present in the other rows by about its residual. Amplified to 1e12 times their
    # size, it leaves them four digits, which is enough for the orthonormalisation.
    safe = (xp.log(1e12 / xp.clip(pairs.residuals[:k], 1e-15, 1)) / growth).min()
    degree = xp.where(last > 0, xp.clip(xp.minimum(needed, safe), 1, _MAX_DEGREE), 1)
    # In a flat cluster the clip above hides that the block gains nothing on its own last value.
    hopeless = (last <= 0) | (pairs.values[-1] > (1 - CLEARANCE) * last)
    return damping._replace(degree=degree.astype(int)), xp.where(hopeless, np.inf, needed)
