"""Work on pairs of points that matters only for those that are close."""

from collections.abc import Callable
from typing import Any

import numpy as np
import shapely
from jaxtyping import Array

from steklov_jax.backends.arrays import in_numpy, xp
from steklov_jax.backends.loops import map_blocks
from steklov_jax.progress import tick

_BLOCK, _RUN = 32, 8
_FEW = 512


def map_near(
    fn: Callable[[Any, Any], Array], fields: list[Any], points: Any, reach: Any, size: Any
) -> Array:
    """``fn(targets, sources)`` for all points, with one result a target.

    It gets the real ``fields`` of the targets as rows, and those of the sources as columns.
    The sources include every point whose disk of radius ``size`` comes within the target's
    ``reach``, and any others must not change the result.
    Under jit they are all points. The host looks them up, in linear time.
    """
    count, table = len(points), xp.stack(fields)

    def with_all(targets: Array) -> Array:
        return fn(
            (table if len(targets) == count else table[:, targets])[:, None], table[..., None]
        )

    if not in_numpy() or count <= _FEW or not np.isfinite(points + reach + size).all():
        return map_blocks(with_all, xp.arange(count), count)
    targets, sources = _runs(count, _BLOCK), _runs(count, _RUN)

    def disks(runs: np.ndarray, extra: Any) -> tuple[np.ndarray, np.ndarray]:
        centres = points[runs].mean(axis=1)
        return centres, (np.abs(points[runs] - centres[:, None]) + extra).max(axis=1)

    found = overlapping(*disks(targets, reach[targets]), *disks(sources, size[sources]))
    results = []
    for block, near in zip(targets, found, strict=True):
        tick("comparing nodes")
        nearby = table.take(sources[near].ravel(), axis=1)
        results.append(fn(table[:, None, block], nearby[..., None]))
    return np.concatenate(results)[:count]  # type: ignore[return-value]


def overlapping(
    centres: np.ndarray, radii: np.ndarray, other_centres: np.ndarray, other_radii: np.ndarray
) -> list[np.ndarray]:
    """For each of some concrete disks, the indices of the others that may meet it."""

    def squares(z: np.ndarray, radii: np.ndarray) -> np.ndarray:
        half = radii + 1e-15 * np.abs(z)
        return shapely.box(z.real - half, z.imag - half, z.real + half, z.imag + half)

    own, other = shapely.STRtree(squares(other_centres, other_radii)).query(squares(centres, radii))
    return np.split(other, np.searchsorted(own, np.arange(1, len(centres))))


def _runs(count: int, size: int) -> np.ndarray:
    """0…count − 1 in rows of this size, filled up with the last."""
    return np.minimum(np.arange(count + -count % size), count - 1).reshape(-1, size)
