"""The choice of n: a first guess from the shape, then refinement until the estimate is met."""

import math
from typing import NamedTuple

import jax
import numpy as np

from steklov_jax.boundary.grid import Grid
from steklov_jax.boundary.survey import Survey
from steklov_jax.geometry.path import Region
from steklov_jax.linalg.eigenpairs import Status
from steklov_jax.spectrum.discrete import Solution, estimate_of, solve_on
from steklov_jax.spectrum.estimate import Estimate
from steklov_jax.spectrum.guess import EQUAL_NODES, automatic_limit, first_guess, grid_of
from steklov_jax.spectrum.plan import DENSE_NODES

# Eigenfunctions converge half as fast as eigenvalues. While the grid is this small, they are
# refined too, until their Fourier tail is within the given multiple of the tolerance.
# Derivatives are made of them, so there the grid may be larger.
_TRACE_NODES, _TRACE_TAIL = 1024, 30
# A curve with an undeclared corner is refined this far, and only if that will meet the tolerance.
_BROKEN_NODES = 4096


class Attempt(NamedTuple):
    """One solve outside jit, and its estimate."""

    solution: Solution
    found: Estimate

    @classmethod
    def on(cls, region: Region, grid: Grid, k: int, checked: bool = True) -> "Attempt":
        solution = solve_on(region, grid, k, checked)
        return cls(solution.lean(), jax.device_get(estimate_of(region, solution)))

    @property
    def error(self) -> float:
        return float(np.max(np.asarray(self.found.error)))

    def solver_fault(self, tol: float) -> str:
        """What the eigensolver did wrong, if it is the reason that ``tol`` is missed."""
        solution, k = self.solution, len(self.found.error)
        errors, residuals = (
            np.asarray(v)[:k] for v in (solution.pairs.errors, solution.pairs.residuals)
        )
        if solution.status is Status.STALLED and errors.max() > tol:
            return (
                f"Rounding stalled the eigensolver at a residual of {residuals.max():.0e}. "
                "Ask for a larger tol"
            )
        return solution.failure


class _Record(NamedTuple):
    """What is kept of an attempt, which may hold gigabytes."""

    size: int
    error: float
    found: Estimate


def resolve(found: Survey, k: int, tol: float, differentiated: bool) -> tuple[Attempt, str | None]:
    """A solution on a grid that meets ``tol``. Failing that, the best one and the reason."""
    region, grid = found.region, first_guess(found, k, tol)
    limit, best = search_limit(region, grid), None
    trace_nodes = DENSE_NODES if differentiated else _TRACE_NODES
    attempts: list[_Record] = []
    while True:
        last = Attempt.on(region, grid, k)
        attempts.append(_Record(sum(grid.sizes), last.error, last.found))
        best = last if best is None or last.error <= best.error else best
        finer = _refined(region, grid, attempts, tol, limit)
        if last.error <= tol:
            rough = last.found.tails.max() > _TRACE_TAIL * tol and found.boundary.anchors is None
            most = min(limit, 16 * trace_nodes)
            affordable = max(finer.sizes) <= trace_nodes and sum(finer.sizes) <= most
            if not (rough and affordable) or any(found.breaks) or _stagnates(attempts):
                return last, None
        elif last.solution.status is Status.CROWDED:  # more nodes would only leave less memory
            return best, last.solution.failure
        elif reason := _hopeless(attempts, finer, tol, limit) or _too_broken(found, attempts, tol):
            return best, None if best.error <= tol else reason
        grid = finer


def search_limit(region: Region, guess: Grid) -> int:
    """The most nodes worth trying. If many times the guess will not do, most likely none will."""
    return min(automatic_limit(region), max(4 * DENSE_NODES, 6 * sum(guess.sizes)))


def _too_broken(found: Survey, attempts: list[_Record], tol: float) -> str | None:
    """At an undeclared corner the error falls as a low power of n at best."""
    last = attempts[-1]
    if not any(found.breaks) or (len(attempts) < 2 and last.size < 1024):
        return None
    power = 2 if found.jumps else 4
    hopeless = last.error * (last.size / _BROKEN_NODES) ** power > tol
    return found.undeclared if hopeless else None


def _refined(region: Region, grid: Grid, attempts: list[_Record], tol: float, limit: int) -> Grid:
    """More nodes on the curves that show the most error."""
    last = attempts[-1]
    smooth = np.array([not len(path.corners) for path in region.curves])
    blame = np.nan_to_num(last.found.tails + last.found.unseen, nan=1)
    chosen = (blame >= 1e-2 * blame.max()) | (smooth & (blame > _TRACE_TAIL * tol))
    if len(attempts) > 1 and last.error > max(attempts[-2].error / 4, tol):
        chosen[:] = True
    # If the error falls exponentially in n, the digits grow in proportion to it.
    # With corners they grow as its root.
    digits = math.log(min(tol, 0.1)) / math.log(np.clip(last.error, 1e-300, 0.5))
    growth = np.clip(digits ** np.where(smooth, 1, 2.5), 1.1, 2)
    far_off = last.error > 100 * tol and max(grid.sizes) >= EQUAL_NODES
    for factor in (growth, 1.1):
        finer = grid_of(region, np.where(chosen, factor, 1) * grid.sizes, grid.adapted or far_off)
        if sum(finer.sizes) <= limit:
            break
    return finer


def _stagnates(attempts: list[_Record]) -> bool:
    """Whether the traces, like the eigenvalues before them, have reached rounding."""
    tails = [float(attempt.found.tails.max()) for attempt in attempts[-2:]]
    return tails[-1] < 1e-13 or (len(tails) == 2 and tails[1] > tails[0] / 3)


def _hopeless(attempts: list[_Record], finer: Grid, tol: float, limit: int) -> str | None:
    """Why more nodes will not meet the tolerance, if they will not."""
    last = attempts[-1]
    errors = [attempt.error for attempt in attempts]
    at_floor = (last.found.error <= np.maximum(tol, 3 * last.found.rounding)).all()
    flat = len(errors) > 2 and errors[-3] / 3 < errors[-1] < 1e-6 and errors[-2] / 2 < errors[-1]
    if at_floor or (flat and last.found.tails.max() < 1e3 * last.error):
        return (
            "Rounding errors allow no more. Ask for a larger tol, and if the curve lies far from "
            "the origin for its size, move it there"
        )
    remedy = "Ask for a larger tol, or give a larger n"
    if sum(finer.sizes) > limit:
        return f"The automatic choice stops at {limit} nodes in all. {remedy}"
    if len(attempts) > 1 and last.size >= 2048 and last.error < 1e-2:
        rate = math.log(errors[-2] / last.error) / (last.size - attempts[-2].size)
        if rate * (limit - last.size) < math.log(last.error / tol):
            return (
                f"The error falls too slowly to get there with {limit} nodes. If the curve or its "
                f"weight has a corner, declare it with Curve(fn, params, corners=[...]). {remedy}"
            )
    return None
