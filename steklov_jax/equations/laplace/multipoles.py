"""Cauchy sums at many points in nearly linear time, by a tree code on the host.

Seen from a target z far from a box with centre c, the sources η in that box give

    Σ q / (η − z) = −Σₘ Σ q·(η − c)ᵐ / (z − c)ᵐ⁺¹,

so the box acts through a few moments. Nearer targets are passed on to its two halves.
"""

import numpy as np

from steklov_jax.boundary.boxes import Box, Points, powers, split
from steklov_jax.equations.laplace.cauchy_kernel import cauchy, complex_cauchy
from steklov_jax.progress import tick

# Targets beyond this many radii of a box are far. The series is cut where 2.3⁻⁴⁶ is below rounding.
_FAR, _TERMS = 2.3, 46
_LEAF = 64  # a box with about as many sources as terms is summed as quickly without its moments
_BATCH = 1024  # points at a time, so that their powers stay in the cache


def fast_sums(sources: Points, charges: np.ndarray, targets: Points, own: np.ndarray) -> np.ndarray:
    """Σ charges / (source − target) for each row, leaving out the source ``own`` to each target."""
    charges = np.ascontiguousarray(charges.T, complex)
    sums = np.zeros((len(own), charges.shape[1]), complex)
    left_out = np.zeros(len(own), bool)

    def visit(box: Box, indices: np.ndarray) -> None:
        tick("summing")
        inside = sources.take(box.nodes)
        centre, z = inside.disk()
        radius, seen = np.abs(z).max() or 1e-300, targets.take(indices).minus(centre)
        far = np.abs(seen) > _FAR * radius
        if far.any():
            moments = sum(
                powers(z[part] / radius, _TERMS) @ charges[box.nodes[part]] for part in _batches(z)
            )
            distant, ratios = indices[far], radius / seen[far]
            for part in _batches(distant):
                expansion = powers(ratios[part], _TERMS + 1)[1:]
                sums[distant[part]] -= expansion.T @ (moments / radius)
        near = indices[~far]
        for child in box.children if len(near) else ():
            visit(child, near)
        for part in () if box.children else _batches(near):
            same = own[near[part], None] == box.nodes
            x, y = inside.minus_in_parts(targets.take((near[part], None)))
            a, b = cauchy(x, y, skip=same)
            # (a − ib)·q, by real matrix products.
            given = charges[box.nodes]
            sums[near[part]] += (a @ given.view(float) - b @ (1j * given).view(float)).view(complex)
            left_out[near[part]] |= same.any(axis=1)

    visit(split(sources, _LEAF), np.arange(len(own)))
    rest = np.flatnonzero(~left_out)  # their own source is far off, so subtracting loses nothing
    separations = sources.take(own[rest]).minus(targets.take(rest))
    sums[rest] -= charges[own[rest]] * complex_cauchy(separations)[:, None]
    return sums.T


def _batches(items: np.ndarray) -> list[slice]:
    return [slice(start, start + _BATCH) for start in range(0, len(items), _BATCH)]
