"""The leading eigenpairs of a compressed map with Dirichlet nodes.

An eigenvalue is a saddle point: 1/λ = max over x of min over p of ⟨R(√σ·x + p), √σ·x + p⟩. Solving
for the sinks p within every product would nest one iteration in another. So a basis for x and one
for p grow side by side, each by its residuals (Davidson's method). Too small a basis for p only
raises the Ritz values, so no eigenvalue is hidden. This runs on the host.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from steklov_jax.backends import linalg
from steklov_jax.boundary import periodic
from steklov_jax.boundary.nodes import Boundary
from steklov_jax.equations.laplace.double_layer import solve_double_layer
from steklov_jax.equations.laplace.neumann import Assembled, imbalance, symmetrised
from steklov_jax.linalg.eigenpairs import Block, cluster_labels, worst_residual

_DEPTH = 24  # blocks of each basis before it starts again
_RESIDUAL = 1e-12  # about the error of compression
_NOISY, _PATIENCE = 1e-8, 8  # rounding at a corner's smallest nodes may stop it short of that
_DIRECT = 128  # so few Dirichlet nodes are all in the basis from the start


class _Basis:
    """Orthonormal rows on some nodes, and the traces that they give as fluxes, once scaled."""

    def __init__(self, apply: Callable[[Any], Any], nodes: Any, scale: Any, most: int) -> None:
        self.nodes, self._apply, self._scale = nodes, apply, scale[nodes]
        most = min(most, len(nodes))
        self._rows, self._images = np.empty((most, len(nodes))), np.empty((most, len(scale)))
        self.rows, self.images = self._rows[:0], self._images[:0]

    def has_room(self, count: int) -> bool:
        return min(len(self.rows) + count, len(self.nodes)) <= len(self._rows)

    def fluxes(self, rows: Any) -> Any:
        found = np.zeros((len(rows), self._images.shape[1]))
        found[:, self.nodes] = rows * self._scale
        return found

    def against(self, traces: Any) -> Any:
        """The pairing of each trace with each flux."""
        return traces[:, self.nodes] * self._scale @ self.rows.T

    def grow(self, rows: Any) -> None:
        """Add what is new in these rows."""
        for _ in range(2):
            rows = _spanning(rows - rows @ self.rows.T @ self.rows)[
                : len(self._rows) - len(self.rows)
            ]
        images = self._apply(self.fluxes(rows)) if len(rows) else self.images[:0]
        self._put(len(self.rows), rows, images)

    def shrink(self, kept: int, mixtures: Any) -> None:
        """Keep the first rows, and these mixtures of the others."""
        mixtures = _spanning(mixtures[:, kept:])
        self._put(kept, mixtures @ self.rows[kept:], mixtures @ self.images[kept:])

    def _put(self, start: int, rows: Any, images: Any) -> None:
        end = start + len(rows)
        self._rows[start:end], self._images[start:end] = rows, images
        self.rows, self.images = self._rows[:end], self._images[:end]


class _Ritz(NamedTuple):
    values: Any
    free: Any  # coefficients in the basis for x
    held: Any  # and in that for p
    constants: Any


def davidson_block(boundary: Boundary, stored: Assembled, start: Any, k: int, steps: int) -> Block:
    """As many pairs as ``start`` has rows, of which k converge in so many steps, or else NaN."""
    width = len(start)
    mask, root, size = np.asarray(boundary.draining), np.sqrt(boundary.mass), k + 2
    apply, first = partial(symmetrised, boundary, stored), _coarse_sinks(boundary, mask)
    room = 2 * width + _DEPTH * size
    free = _Basis(apply, np.flatnonzero(root > 0), root, room)
    held = _Basis(apply, np.flatnonzero(mask), np.ones(len(mask)), len(first) + room)
    new = (root * start)[:, free.nodes], first
    previous: Any = ()
    worst: list[float] = []
    for _ in range(steps if len(free.nodes) >= width else 0):
        free.grow(new[0])
        held.grow(new[1])
        ritz = _projected(free, held, width)
        values, vectors = ritz.values[:size], ritz.free[:size] @ free.rows
        images = ritz.free[:size] @ free.images + ritz.held[:size] @ held.images
        images += ritz.constants[:size]
        lack = (root * images)[:, free.nodes] - values[:, None] * vectors
        excess: Any = np.where(mask, images, 0)
        errors = (
            np.linalg.norm(lack, axis=1) / np.abs(values),
            np.abs(excess).max(axis=1) / np.abs(images).max(axis=1),
        )
        enough = max(_RESIDUAL, 2e-14 * values[0] / values[k - 1])
        residuals = np.maximum(*errors)
        worst.append(worst_residual(values, residuals, k))
        stalled = min(worst[:-_PATIENCE], default=np.inf) / 2 < min(worst) <= worst[-1] < _NOISY
        if stalled or not worst[-1] > enough:
            break
        new = (
            lack[errors[0] > enough],
            periodic.disk_flux(excess, boundary.sizes)[errors[1] > enough][:, mask],
        )
        mixtures = ritz.free, ritz.held
        if not (free.has_room(size) and held.has_room(size)):
            for basis, kept, now, before in zip(
                (free, held), (0, len(first)), mixtures, previous, strict=True
            ):
                padded = np.pad(before, ((0, 0), (0, now.shape[1] - before.shape[1])))
                basis.shrink(kept, np.concatenate([now, padded]))
        previous = mixtures
    else:
        nothing = np.nan * start
        return Block(nothing[:, 0], nothing, nothing, nothing[:, 0], nothing)
    return _polished(boundary, stored, free, held, ritz, residuals, k)


def _projected(free: _Basis, held: _Basis, width: int) -> _Ritz:
    """The Schur complement of `mixed`, within the bases."""
    (ones,) = held.against(np.ones((1, free.images.shape[1])))
    bordered = np.block([[held.against(held.images), ones[:, None]], [ones, 0]])
    (net,) = free.against(np.ones((1, free.images.shape[1])))
    coupling = np.column_stack([held.against(free.images), net])
    response = -np.linalg.solve(bordered, coupling.T)
    values, rotation = linalg.eigh(free.against(free.images) + coupling @ response)
    rotation = rotation.T[::-1][:width]
    answers = rotation @ response.T
    return _Ritz(values[::-1][:width], rotation, answers[:, :-1], answers[:, -1:])


def _coarse_sinks(boundary: Boundary, mask: Any) -> Any:
    """An even flux into each curve: these reach furthest, and `disk_flux` leaves them out."""
    if mask.sum() <= _DIRECT:
        return np.eye(mask.sum())
    curves = np.repeat(np.arange(len(boundary.sizes)), boundary.sizes)[mask]
    return (curves == np.unique(curves)[:, None]) * boundary.ds[mask]


def _spanning(rows: Any) -> Any:
    """An orthonormal basis of their span, without the directions that are only rounding."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    rows = rows / np.where(lengths > 0, lengths, 1)
    squares, rotation = np.linalg.eigh(rows @ rows.T)
    real = squares > 1e-12
    return (rotation[:, real] / np.sqrt(squares[real])).T[::-1] @ rows


def _polished(
    boundary: Boundary,
    stored: Assembled,
    free: _Basis,
    held: _Basis,
    ritz: _Ritz,
    residuals: Any,
    k: int,
) -> Block:
    """Apply the exact map to the leading pairs, which squares the error of compression."""
    labels = cluster_labels(ritz.values)
    count = min(int((labels <= labels[k - 1]).sum()), len(residuals))
    vectors = np.zeros((len(ritz.values), boundary.size))
    vectors[:, free.nodes] = ritz.free @ free.rows
    sinks = held.fluxes(ritz.held @ held.rows)
    images = ritz.free @ free.images + ritz.held @ held.images + ritz.constants
    flux = (np.sqrt(boundary.mass) * vectors + sinks)[:count]
    lack = solve_double_layer(boundary, stored.solver, imbalance(boundary, flux, images[:count]))
    values, rotation = linalg.eigh((images[:count] + lack) @ flux.T)
    images[:, boundary.dirichlet] = 0
    for rows in (vectors, images, sinks):
        rows[:count] = rotation.T[::-1] @ rows[:count]
    images[:count] *= (values[::-1] / ritz.values[:count])[:, None]
    values = np.concatenate([values[::-1], ritz.values[count:]])
    residuals = np.pad(residuals, (0, len(values) - len(residuals)), constant_values=1)
    return Block(values, vectors, images, residuals, sinks)  # type: ignore[arg-type]
