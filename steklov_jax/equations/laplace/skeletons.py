"""Recursive skeletonisation of the Cauchy kernel, after Martinsson and Rokhlin.

Seen from outside, the nodes of a box are combinations of a few of them, its skeleton. The
skeletons of two boxes make the next box, and so on until few nodes are left. One real matrix of
combinations serves M and N, for sources and for targets. Everything is scaled by √ds on both
sides, without which corners would not compress (Bremer). docs/method.md has the references.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from steklov_jax.backends.neighbourhoods import overlapping
from steklov_jax.boundary.boxes import Box, Points, powers, split
from steklov_jax.boundary.nodes import Boundary
from steklov_jax.equations.laplace.cauchy_kernel import complex_cauchy
from steklov_jax.progress import tick

_TOLERANCE = 3e-14  # of an interpolation: any less, and the rank would count rounding
# The skeleton of a leaf has 30 to 60 nodes, so a box of this size is worth compressing.
_LEAF = 112
_TOP = 500  # so few nodes are factorised sooner than they are compressed once more
# The nodes beyond this many radii of a box act on it through powers of z, and 2⁻⁴⁷ is rounding.
_NEAR, _POWERS = 2.0, 47
# If the scales √ds within a box differ by less than this ratio, a sketch serves for all its rows.
_EVEN = 1e-2
# The least ds in the scaling, as a share of the length. Undoing the scaling magnifies the tolerance
# by up to 1/√_FLOOR, which leaves ten digits at the smallest nodes.
_FLOOR = 1e-7
_MIXED = 6  # each row goes into so many rows of a sketch, which makes the loss of a row unlikely


class Skeleton(NamedTuple):
    """A box of nodes. In its ``order``, the first ``len(combinations)`` are its skeleton.

    Attributes:
        combinations: column j gives the j-th of the other nodes in terms of the skeleton.
        parts: a label for each node. Nodes that share one have met in an earlier box.
    """

    nodes: np.ndarray
    order: np.ndarray
    combinations: np.ndarray
    parts: np.ndarray


def scaling(boundary: Boundary) -> np.ndarray:
    """√ds, with a floor, without which the smallest nodes at a corner would keep no digit."""
    return np.sqrt(np.maximum(boundary.ds, _FLOOR * boundary.ds.sum()))


def skeletonise(boundary: Boundary) -> Iterator[list[Skeleton]]:
    """Disjoint boxes, level by level. The last level is one box, whose nodes are all eliminated."""
    points, root = Points.of(boundary), scaling(boundary)
    charges, floor = np.asarray(boundary.steps) / root, _FLOOR * float(boundary.ds.sum())
    tree, generator = split(points, _LEAF), np.random.default_rng(0)
    boxes = [box for child in tree.children for part in child.children for box in _below(part)]
    # The nodes that are not yet eliminated, with their labels, by the identity of their box.
    front = {id(box): (box.nodes, box.nodes) for box in _below(tree) if not box.children}
    for height in range(tree.height):
        ready = [box for box in boxes if box.height == height]
        if not ready or sum(len(nodes) for nodes, _ in front.values()) <= _TOP:
            break
        for box in ready:
            if box.children:
                front[id(box)] = _joined([front.pop(id(child)) for child in box.children])
        keys, level = list(front), []
        disks = {key: points.take(nodes).disk() for key, (nodes, _) in front.items()}
        centres = np.array([centre.anchors + centre.offsets for centre, _ in disks.values()])
        radii = np.array([np.abs(z).max() for _, z in disks.values()])
        places = {key: place for place, key in enumerate(keys)}
        chosen = [places[id(box)] for box in ready]
        found = overlapping(centres[chosen], _NEAR * radii[chosen], centres, radii)
        for place, others in zip(chosen, found, strict=True):
            tick("compressing")
            (nodes, parts), (centre, z) = front[keys[place]], disks[keys[place]]
            near = np.concatenate([nodes[:0], *(front[keys[i]][0] for i in others if i != place)])
            reach = _NEAR * radii[place]
            near = near[np.abs(points.take(near).minus(centre)) < reach]
            close = complex_cauchy(points.take(nodes).minus(points.take((near, None))))
            span = max(reach, floor)  # the square of the scale, summed over the nodes just beyond
            far = powers(z / reach, _POWERS) * math.sqrt(4 / span)
            # The box acts on the others as a source, and they act on it as a target.
            outgoing = (
                np.concatenate([root[near, None] * close, span / reach * far]) * charges[nodes]
            )
            incoming = np.concatenate([charges[near, None] * close, far]) * root[nodes]
            rows = np.concatenate([outgoing.real, outgoing.imag, incoming.real, incoming.imag])
            if boundary.ds[nodes].min() < floor:  # the mean, which the floor parts from the others
                rows = np.vstack([rows, far[0].real * boundary.ds[nodes] / root[nodes]])
            sketch = _sketch(rows, generator)
            # A sketch would drown the rows of the tiny nodes at a corner in the others.
            even = root[nodes].min() > _EVEN * root[nodes].max()
            order, combinations = _interpolation(sketch, sketch if even else rows)
            level.append(Skeleton(nodes, order, combinations, parts))
            kept = nodes[order[: len(combinations)]]
            front[keys[place]] = kept, np.full(len(kept), kept[0])
        yield level
    nodes, parts = _joined(list(front.values()))
    yield [Skeleton(nodes, np.arange(len(nodes)), np.zeros((0, len(nodes))), parts)]


def _below(box: Box) -> Iterator[Box]:
    yield box
    for child in box.children:
        yield from _below(child)


def _joined(pairs: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    nodes, parts = map(np.concatenate, zip(*pairs, strict=True))
    return nodes, parts


def _sketch(rows: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """A sparse random sketch, with 1.5 rows for each column. It keeps the columns' relations."""
    from scipy.sparse import csc_array  # slow to import, and small problems do without

    size, count = 3 * rows.shape[1] // 2 + 8, _MIXED * len(rows)
    factors = generator.uniform(-1, 1, count) * math.sqrt(3 / _MIXED)
    places = generator.integers(size, size=count), np.arange(0, count + 1, _MIXED)
    return csc_array((factors, *places), shape=(size, len(rows))) @ rows


def _interpolation(sketch: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An order of the columns, and the later ones as combinations of the first.

    On a sketch the pivots of LU serve as well as those of QR, at a tenth of the cost (Dong and
    Martinsson).
    """
    count = sketch.shape[1]
    pivots = lapack.dgetrf(sketch[:count].T)[1]
    order = lapack.dlaswp(np.arange(count, dtype=float)[:, None], pivots)[:, 0].astype(int)
    upper = np.triu(lapack.dgeqrt(min(32, count), rows.T[order].T, overwrite_a=True)[0][:count])
    errors = np.sqrt(np.cumsum(upper[::-1] ** 2, axis=0).max(axis=1))  # for each rank, downwards
    rank = max(1, np.count_nonzero(errors > _TOLERANCE * max(errors[-1], 1)))
    if rank == count:
        return order, np.zeros((count, 0))
    return order, blas.dtrsm(1.0, upper[:rank, :rank], upper[:rank, rank:])
