"""The leading eigenpairs of a compressed map, whose products are dear.

Block Lanczos keeps every block in its basis, and so takes a third of the filter's products.
Blocks are wider than k, so no copy of a repeated eigenvalue is left out. This runs on the host.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from steklov_jax.backends import linalg
from steklov_jax.boundary.nodes import Boundary
from steklov_jax.equations.laplace.double_layer import solve_double_layer
from steklov_jax.equations.laplace.neumann import (
    Assembled,
    centred,
    imbalance,
    neumann_to_dirichlet,
    symmetrised,
    transposed,
)
from steklov_jax.linalg.eigenpairs import Block, cluster_labels, worst_residual

DEPTH = 12  # blocks of a Krylov space before it starts again
_MAX_STEPS = 1000
_RESIDUAL = 1e-12  # about the error of compression
_SYMMETRIC = 3e-8  # an asymmetry whose square is lost in rounding


def lanczos_block(boundary: Boundary, stored: Assembled, start: Any, k: int, width: int) -> Block:
    """The map and its transpose differ by discretisation error, so the map alone is tried first."""
    root = np.sqrt(boundary.mass)
    for apply in (neumann_to_dirichlet, symmetrised):
        block = _iterate(partial(apply, boundary, stored), root, root * start, k, width)
        labels = cluster_labels(block.values)
        count = int((labels <= labels[k - 1]).sum())
        backward = transposed(boundary, stored, root * block.vectors[:count])
        skew = np.linalg.norm(root * (backward - block.images[:count]), axis=1)
        if not (skew > _SYMMETRIC * block.values[:count]).any():
            break
        start = block.images[: len(start)]
    return _polished(boundary, stored, block, backward)


def _iterate(apply: Callable[[Any], Any], root: Any, rows: Any, k: int, width: int) -> Any:
    size, most = len(rows), width + DEPTH * len(rows)
    (basis, images), projected = np.empty((2, most, rows.shape[1])), np.zeros((most, most))
    filled = 0
    for _ in range(_MAX_STEPS):
        rows = linalg.orthonormal(rows)
        rows = linalg.orthonormal(rows - rows @ basis[:filled].T @ basis[:filled])
        new = slice(filled, filled := filled + size)
        basis[new], images[new] = rows, apply(root * rows)
        projected[:filled, new] = images[:filled] @ (root * rows).T
        rows = root * images[new]
        projected[new, :filled] = rows @ basis[:filled].T
        rows -= projected[new, :filled] @ basis[:filled]
        if filled < max(width, 4 * size):
            continue
        matrix = projected[:filled, :filled]
        values, rotation = linalg.eigh(matrix)  # type: ignore[arg-type]
        values, rotation = values[::-1][:width], rotation.T[::-1][:width]
        # Only the newest block leads out of the basis. No residual falls below the asymmetry.
        residuals = np.linalg.norm(rotation[:, new] @ rows, axis=1) / np.abs(values)
        skew = np.linalg.norm(rotation @ (matrix - matrix.T), axis=1) / np.abs(values)
        enough = max(_RESIDUAL, worst_residual(values, skew, k))
        finished = not worst_residual(values, residuals, k) > enough
        if finished or filled + size > most:
            basis[:width] = rotation @ basis[:filled]
            images[:width] = rotation @ images[:filled]
            projected[:width, :width], filled = rotation @ matrix @ rotation.T, width
        if finished:
            break
    else:
        values = values * np.nan
    return Block(values, basis[:width].copy(), images[:width].copy(), residuals)  # type: ignore[arg-type]


def _polished(boundary: Boundary, stored: Assembled, block: Any, backward: Any) -> Block:
    """Apply the exact map to the leading pairs, which squares the error of compression."""
    count = len(backward)
    flux, images = np.sqrt(boundary.mass) * block.vectors[:count], block.images[:count]
    lack = solve_double_layer(boundary, stored.solver, imbalance(boundary, flux, images))
    images = centred(boundary, images + lack)
    values, rotation = linalg.eigh(images @ flux.T)
    values, rotation = values[::-1], rotation.T[::-1]
    vectors, images = rotation @ block.vectors[:count], rotation @ (images + backward) / 2
    # The transpose is only the compressed one, so it may not mix the pairs again.
    images -= (images @ (rotation @ flux).T - np.diag(values)) @ (images / values[:, None])
    new = values, vectors, images, block.residuals[:count]
    return Block(*(np.concatenate([a, b[count:]]) for a, b in zip(new, block, strict=False)))  # type: ignore[arg-type]
