"""The nodes of a concrete boundary, split again and again into boxes that are small in space."""

from typing import NamedTuple

import numpy as np

from steklov_jax.boundary.nodes import Boundary


class Points(NamedTuple):
    """Complex points as anchor + offset. A difference of two keeps its digits near a corner."""

    anchors: np.ndarray
    offsets: np.ndarray

    @classmethod
    def of(cls, boundary: Boundary) -> "Points":
        offsets = np.asarray(boundary.offsets)
        anchors = np.zeros_like(offsets) if boundary.anchors is None else boundary.anchors
        return cls(np.asarray(anchors), offsets)

    def take(self, indices: np.ndarray | tuple[np.ndarray | None, ...]) -> "Points":
        return Points(self.anchors[indices], self.offsets[indices])

    def minus(self, other: "Points") -> np.ndarray:
        return (self.anchors - other.anchors) + (self.offsets - other.offsets)

    def minus_in_parts(self, other: "Points") -> tuple[np.ndarray, np.ndarray]:
        """The x and y of `minus`, which NumPy computes sooner than it takes them apart."""
        (a, b), (c, d) = self, other
        return (a.real - c.real) + (b.real - d.real), (a.imag - c.imag) + (b.imag - d.imag)

    def disk(self) -> tuple["Points", np.ndarray]:
        """A centre for these points, and the points as seen from it."""
        anchor = self.anchors[len(self.anchors) // 2]
        z = (self.anchors - anchor) + self.offsets
        middle = complex(z.real.max() + z.real.min(), z.imag.max() + z.imag.min()) / 2
        return Points(anchor, np.array(middle)), z - middle


class Box(NamedTuple):
    nodes: np.ndarray
    children: tuple["Box", ...]
    height: int


def split(points: Points, leaf: int, nodes: np.ndarray | None = None) -> Box:
    """A binary tree whose leaves have at most so many nodes.

    Each cut takes the widest gap near the median, and so stays clear of corners and holes.
    """
    nodes = np.arange(len(points.offsets)) if nodes is None else nodes
    if len(nodes) <= leaf:
        return Box(nodes, (), 0)
    _, z = points.take(nodes).disk()
    along = z.real if z.real.max() > z.imag.max() else z.imag
    order = np.argsort(along, kind="stable")
    first = len(nodes) // 3
    cut = first + 1 + np.diff(along[order[first:-first]]).argmax()
    children = tuple(split(points, leaf, part) for part in np.split(nodes[order], [cut]))
    return Box(nodes, children, 1 + max(child.height for child in children))


def powers(z: np.ndarray, count: int) -> np.ndarray:
    """The rows z⁰, z¹, …, by repeated doubling."""
    rows = np.empty((count, len(z)), complex)
    rows[0], known = 1, 1
    while known < count:
        more = min(known, count - known)
        np.multiply(rows[:more], rows[known - 1] * z, out=rows[known : known + more])
        known += more
    return rows
