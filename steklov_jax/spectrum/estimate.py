"""How wrong are the eigenvalues? Three views of the discretisation, of which the worst counts.

1. The eigenpairs are put to a companion grid with 1/8 more nodes, or 1/4 with corners.
   Their defect there is about this grid's error.
2. A much finer probe of the curve finds ripples and bumps that both grids step over.
3. Rounding sets a floor, and so does any length that an unbounded speed hides from it.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from steklov_jax.backends.arrays import running_minimum, xp
from steklov_jax.backends.programs import program
from steklov_jax.boundary import periodic
from steklov_jax.boundary.nodes import Boundary
from steklov_jax.boundary.periodic import Sizes
from steklov_jax.equations.laplace.double_layer import Solver, solve_double_layer
from steklov_jax.equations.laplace.neumann import centred, imbalance

# Past this defect perturbation theory says nothing, and no digit is vouched for.
_UNRESOLVED = 0.02
_SAFETY = 3


class Estimate(NamedTuple):
    """The relative errors, and what the choice of n needs to know about their cause."""

    error: Float[Array, " k"]
    rounding: Float[Array, " k"]  # the part that no grid removes
    unseen: Float[Array, " curves"]  # what the probe finds and the grid does not
    tails: Float[Array, " curves"]  # the highest frequencies of the traces, relative to them


def companion_sizes(sizes: Sizes, cornered: tuple[bool, ...]) -> Sizes:
    """Twice an odd number that suits the FFT, so that the two grids alias few frequencies alike."""

    def finer(size: int, slowly: bool) -> int:
        half = math.ceil(size * (0.625 if slowly else 0.5625)) | 1
        while pow(3 * 5 * 7 * 11 * 13, 16, half):  # it has a larger prime factor
            half += 2
        return 2 * half

    return tuple(map(finer, sizes, cornered))


def probe_sizes(sizes: Sizes) -> Sizes:
    return tuple(2 * size + (1026 if len(sizes) < 8 else 258) for size in sizes)


@program()
def estimate(
    boundary: Boundary,
    solver: Solver,
    companion: Boundary,
    probe: Boundary,
    hidden: Float[Array, ""],
    rounded: Float[Array, " curves"],
    eigenvalues: Float[Array, " k"],
    traces: Float[Array, "k N"],
    sinks: Float[Array, "k N"] | None,
) -> Estimate:
    """Estimate the errors, given the same node map sampled at all three sizes.

    ``rounded`` is 1 for the curves whose nodes carry the rounding of their positions.
    """
    unseen = _unseen(boundary, probe)
    defect = _defect(boundary, solver, companion, eigenvalues, traces, sinks)
    # A mode that may move past a neighbour makes the neighbour's rank uncertain too.
    distance = xp.abs(xp.log(eigenvalues[:, None] / eigenvalues[None]))
    defect = (xp.minimum(defect, 0.5)[None] - distance).max(axis=1) + unseen.sum()
    rounding = 2e-16 * (8 + eigenvalues / eigenvalues[0]) + 4 * hidden / boundary.ds.sum()
    # A mode varies over the length 1/λw, which on a very short side may be little above that.
    reach = periodic.spread(rounded, boundary.sizes) * xp.abs(boundary.points) * boundary.weight
    rounding = rounding + 1e-17 * eigenvalues * (traces**2 @ (reach * boundary.mass))
    # Where one mode is unresolved another may be missing, and all later ranks are in doubt.
    resolved = -running_minimum(-defect) < _UNRESOLVED
    error = xp.where(resolved, defect + rounding, xp.maximum(1, defect))
    error = xp.where(xp.isfinite(error) & xp.isfinite(eigenvalues), error, np.inf)
    tails = _tails(traces if sinks is None else traces + sinks, boundary.sizes)
    return Estimate(error, rounding, unseen, tails)


def _defect(
    boundary: Boundary,
    solver: Solver,
    companion: Boundary,
    eigenvalues: Array,
    traces: Array,
    sinks: Array | None,
) -> Float[Array, " k"]:
    """With r = λ·R(uσ) − u, λ moves by ⟨r, u⟩ to first order and by about ‖r‖² to second.

    The ⟨r, v⟩ of other modes v count in full within a cluster, and else for a tenth at most.
    The companion's equation is solved by the factors at hand.
    """
    values, mass = periodic.resample(traces, boundary.sizes, companion.sizes), companion.mass
    if sinks is not None:
        values, sinks = _admissible(boundary, companion, eigenvalues, values, sinks)
    flux = companion.fluxes(eigenvalues[:, None] * values, sinks)
    lack = imbalance(companion, flux, values)
    # The frequencies that this grid lacks meet the identity in the double layer.
    low = periodic.resample(lack, companion.sizes, boundary.sizes)
    high = lack - periodic.resample(low, boundary.sizes, companion.sizes)
    solved = periodic.resample(
        solve_double_layer(boundary, solver, low), boundary.sizes, companion.sizes
    )
    residual = centred(companion, solved + high)
    ratios = eigenvalues[:, None] / eigenvalues[None]
    close = xp.abs(ratios - 1) < 0.02
    coupling = residual @ flux.T / (eigenvalues[:, None] * eigenvalues[None])
    coupling = xp.abs(coupling + coupling.T) * eigenvalues[:, None] / 2
    first = (coupling * xp.where(close, 1, 0.1 * xp.minimum(ratios, 1 / ratios))).max(axis=1)
    second = residual**2 @ mass
    if sinks is not None:  # there the residual counts by the energy that it takes to remove it
        energy = residual * periodic.disk_flux(residual, companion.sizes)
        held = periodic.curve_sums(companion.draining, companion.sizes) > 0
        second = second + periodic.curve_sums(energy, companion.sizes) @ held / eigenvalues
    return _SAFETY * (first + second)


def _admissible(
    boundary: Boundary, companion: Boundary, eigenvalues: Array, values: Array, sinks: Array
) -> tuple[Array, Array]:
    """Traces and sinks on the companion, each on its own nodes, with no net flux."""
    assert companion.dirichlet is not None
    held = companion.dirichlet[None]
    values = xp.where(held, 0, values)
    sinks = xp.where(held, periodic.resample_flux(sinks, boundary.sizes, companion.sizes), 0)
    net = eigenvalues * (values @ companion.mass) + sinks.sum(axis=1)
    share = held * companion.ds[None]
    return values, sinks - net[:, None] * share / share.sum()


def _unseen(boundary: Boundary, probe: Boundary) -> Float[Array, " curves"]:
    """The differences between two rules' lowest moments of dη and of w·ds."""

    def moments(rule: Boundary) -> Array:
        densities = xp.stack([rule.steps.real, rule.steps.imag, rule.mass])
        count = (3,) * len(rule.sizes)
        return periodic.map_curves(
            lambda v, m: xp.fft.rfft(v)[..., :m], densities, rule.sizes, count
        )

    totals = xp.stack([probe.ds.sum(), probe.ds.sum(), probe.mass.sum()])
    change = xp.abs(moments(boundary) - moments(probe)) / totals[:, None]
    return 2 * change.reshape(3, -1, 3).max(axis=(0, 2))


def _tails(traces: Array, sizes: Sizes) -> Float[Array, " curves"]:
    def tail(block: Array, _: int) -> Array:
        size = block.shape[-1]
        top = xp.fft.rfft(block, norm="forward")[..., 7 * size // 16 :]
        return xp.abs(top).max(axis=-1, keepdims=True)

    scaled = traces / xp.abs(traces).max(axis=1, keepdims=True)
    return periodic.map_curves(tail, scaled, sizes, (1,) * len(sizes)).max(axis=0)
