"""The Dirichlet-to-Neumann map of any domain, for a user's own values."""

import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from steklov_jax.backends.arrays import is_traced, nan_unless, stop_gradient, to_jax, xp
from steklov_jax.backends.programs import program
from steklov_jax.boundary import periodic
from steklov_jax.boundary.grid import Grid, GridSize, as_grid
from steklov_jax.boundary.nodes import Boundary
from steklov_jax.boundary.placement import place
from steklov_jax.boundary.sampling import sample
from steklov_jax.boundary.survey import Survey, survey
from steklov_jax.boundary.validity import is_valid
from steklov_jax.equations.laplace.cauchy import flux_of
from steklov_jax.equations.laplace.double_layer import solver_for
from steklov_jax.errors import check_precision, warn
from steklov_jax.geometry.curve import Curve
from steklov_jax.geometry.domain import Domain, region_of
from steklov_jax.geometry.path import Region

_CROWDED = 0.03  # of a curve's mean step: only nodes this close together are ever left out
_TRUSTED = 1e-7  # of the mean |∂u/∂n|


def dirichlet_to_neumann(
    domain: Domain | Curve, values: ArrayLike, *, n: GridSize | None = None
) -> Float[Array, "... N"]:
    """∂u/∂n at the nodes, for the harmonic u with these real ``values`` there.

    Any domain will do. The nodes are the ``.points`` of a Spectrum with the same ``n``, so pass
    ``n=spectrum.n``. The default is equal steps, as many on each curve. Leading axes are a batch.
    No error is estimated.

    Where nodes crowd a corner so closely that their values fix no derivative, the result is NaN.
    Those nodes have little ``ds``, so `nansum` serves for an integral.
    """
    region = region_of(domain)
    given = xp.asarray(values) if is_traced(values) else np.asarray(values)
    if given.ndim == 0 or np.iscomplexobj(given):
        raise ValueError("values must be real, with the nodes along their last axis.")
    check_precision("values", given)
    grid = as_grid(region, given.shape[-1] // len(region.curves) if n is None else n)
    if given.shape[-1] != sum(grid.sizes):
        raise ValueError(
            f"The grid has {sum(grid.sizes)} nodes, but the last axis of values has "
            f"{given.shape[-1]}. Give one value at each node, and n for each curve."
        )
    found = survey(region)
    if found is not None and found.jumps:
        warn(f"{found.undeclared}.")
    elif found is not None and n is None and _may_be_adapted(found, grid):
        warn(
            "Without n the values are taken to lie at equal steps, but solve adapts its nodes to "
            "this domain. Pass n=spectrum.n, or a plain n if you do mean equal steps."
        )
    return to_jax(_normal_derivatives(region, given, grid, found is not None))


def _may_be_adapted(found: Survey, grid: Grid) -> bool:
    """Whether there are corners, or so many equal steps are too few where the shape is hardest."""
    need, peak = found.needs
    uneven = (peak > 2 * need) & (3 * peak > np.array(grid.sizes))
    return any(found.boundary.cornered) or bool(uneven.any())


@program("grid", "checked")
def _normal_derivatives(region: Region, values: Array, grid: Grid, checked: bool) -> Array:
    fixed, rows = stop_gradient(region), values.reshape(-1, values.shape[-1]).astype(float)
    boundary = sample(region, place(fixed, grid))
    flux = flux_of(boundary, solver_for(boundary), rows)
    if not checked:
        flux = flux * nan_unless(is_valid(fixed, stop_gradient(boundary)))
    return per_length(boundary, rows, flux).reshape(values.shape)


def per_length(boundary: Boundary, traces: Array, flux: Float[Array, "m N"]) -> Array:
    """∂u/∂n from ∂u/∂n·ds, or NaN where too few digits are left."""
    slopes = flux / boundary.ds[None]
    if boundary.anchors is None:
        return slopes
    return xp.where(_drowned(*stop_gradient((boundary, traces, flux))), np.nan, slopes)


def _drowned(boundary: Boundary, rows: Array, flux: Array) -> Bool[Array, "m N"]:
    """Where the error of the flux, which a division by ds magnifies, leaves too few digits.

    That error is rounding, and the part of the flux that the grid barely resolves.
    """

    def highest(block: Array, size: int) -> Array:
        top = xp.fft.rfft(block) * (np.arange(size // 2 + 1) > 3 * size // 8)[None, None]
        return xp.broadcast_to(xp.abs(xp.fft.irfft(top, size)).max(-1, keepdims=True), block.shape)

    sizes, ds = boundary.sizes, boundary.ds
    largest = xp.abs(rows).max(axis=1, keepdims=True)
    noise = 4 * periodic.map_curves(highest, flux, sizes) + 1e-15 * largest
    typical = (xp.abs(flux).sum(axis=1, keepdims=True) + 1e-3 * largest) / ds.sum()
    mean_step = periodic.spread(periodic.curve_sums(ds, sizes) / xp.array(sizes), sizes)
    crowded = boundary.graded & (ds < _CROWDED * mean_step)
    return crowded[None] & (noise > _TRUSTED * typical * ds[None])
