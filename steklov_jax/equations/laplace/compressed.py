"""M and the inverse of the double layer in linear time and memory, from the kernel's skeletons.

Taking each box's combinations out of its rows and columns leaves its other nodes coupled to the
box alone, so they can be eliminated there (Ho and Greengard). These are the same matrices as the
dense ones, to rounding. Ranks depend on values, so this runs on the host only.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.linalg import lapack

from steklov_jax.boundary.nodes import Boundary
from steklov_jax.equations.interface import LinearSolver
from steklov_jax.equations.laplace.cauchy_kernel import cauchy
from steklov_jax.equations.laplace.kernels import Part
from steklov_jax.equations.laplace.skeletons import Skeleton, scaling, skeletonise
from steklov_jax.linalg.eigenpairs import code
from steklov_jax.progress import tick

# A solve with a larger residual at any node is refined once, if there is a Dirichlet part. The
# residual of that condition is measured node by node, and would stall at this level.
_ROUGH = 1e-10


class _Level(NamedTuple):
    boxes: list[Skeleton]
    nodes: np.ndarray  # of all its boxes, end to end
    ordered: np.ndarray  # the same, each box in its own order

    def parts(self, values: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each box, views of the values on and off its skeleton, and its combinations."""
        start = 0
        for nodes, _, combinations, _ in self.boxes:
            box = values[start : (start := start + len(nodes))]
            yield box[: len(combinations)], box[len(combinations) :], combinations


class _Block(NamedTuple):
    """The entries between nodes of a box that have not met before."""

    rows: slice
    columns: slice
    matrix: np.ndarray


_Blocks = Callable[[Skeleton], list[_Block]]


class _Elimination(NamedTuple):
    """With s for the skeleton and r for the rest: X_rr⁻¹, X_sr and X_rr⁻¹·X_rs."""

    inverse: np.ndarray
    up: np.ndarray
    down: np.ndarray


@jax.tree_util.register_static
class Compressed:
    """The operators of one boundary. Within this class, vectors are columns, scaled by √ds.

    Args:
        store: whether to keep the kernel's blocks, or to compute them again for each product.
    """

    def __init__(self, boundary: Boundary, store: bool) -> None:
        self._boundary, self._store, self._root = boundary, store, scaling(boundary)[:, None]
        self._levels = []
        self._valid = np.isfinite(boundary.points + boundary.steps / boundary.ds).all()
        for boxes in skeletonise(boundary) if self._valid else []:
            both = zip(*((box.nodes, box.nodes[box.order]) for box in boxes), strict=True)
            self._levels.append(_Level(boxes, *map(np.concatenate, both)))
        # Subtracting the singularity puts minus the sums on the diagonals.
        layer = self._blocks_of("imag")
        sums = self._product(layer, self._root, False) / self._root
        self._diagonal = (1 if boundary.bounded else 2) - sums
        self._factors = self._factorised(layer, self._diagonal[:, 0])
        self._layer = layer if boundary.dirichlet is not None and self._is_rough(layer) else None
        del layer
        self._singular = self._blocks_of("real")
        self._sums = self._product(self._singular, self._root, False) / self._root

    def singular(self, rows: Any, transpose: bool) -> Any:
        """M, or its transpose, applied to each row."""
        scale = 1 / self._root if transpose else self._root
        columns = np.multiply(rows.T, scale, order="C")
        result = self._product(self._singular, columns, transpose)
        result -= self._sums * columns
        return np.divide(result.T, scale.T, order="C")

    def solve(self, boundary: Boundary, rows: Any, transpose: bool) -> Any:
        """Solve with the double layer, or its transpose, for each row."""
        scale = 1 / self._root if transpose else self._root
        given = np.multiply(rows.T, scale if self._valid else np.nan, order="C")
        x = self._substituted(given if self._layer is None else given.copy(), transpose)
        if self._layer is not None:
            given -= self._product(self._layer, x, transpose) + self._diagonal * x
            x += self._substituted(given, transpose)
        return np.divide(x.T, scale.T, order="C")

    def used(self) -> Any:
        return code(LinearSolver.COMPRESSED)

    def _is_rough(self, layer: _Blocks) -> bool:
        """Whether solves need refining. Pivots stay within boxes, and may cost a corner digits."""
        given = self._root * np.random.default_rng(0).normal(size=self._root.shape)
        x = self._substituted(given.copy(), False)
        residual = given - self._product(layer, x, False) - self._diagonal * x
        return np.abs(residual / self._root).max() > _ROUGH

    def _substituted(self, x: np.ndarray, transpose: bool) -> np.ndarray:
        """The solution by the factors, in place."""
        for level, factors in zip(self._levels, self._factors, strict=True):
            tick("iterating")
            work = x.take(level.ordered, axis=0)
            for (s, r, combinations), own in zip(level.parts(work), factors, strict=True):
                r -= combinations.T @ s
                if transpose:
                    s -= own.down.T @ r
                else:
                    r[:] = own.inverse @ r
                    s -= own.up @ r
            x[level.ordered] = work
        for level, factors in zip(self._levels[::-1], self._factors[::-1], strict=True):
            work = x.take(level.ordered, axis=0)
            for (s, r, combinations), own in zip(level.parts(work), factors, strict=True):
                r[:] = own.inverse.T @ (r - own.up.T @ s) if transpose else r - own.down @ s
                s -= combinations @ r
            x[level.ordered] = work
        return x

    def _blocks_of(self, part: Part) -> _Blocks:
        """The blocks of M for the real part, and those of the double layer for the imaginary one.

        A box that joins two skeletons has only the two blocks between them, which are each
        other's transposes but for the charges. Any other box is one block, with zeros for the
        pairs that have met.
        """
        boundary, root = self._boundary, self._root[:, 0]
        charges = np.asarray(boundary.steps) / (np.pi * root) * (1 if part == "real" else 1j)
        axes: Any = np.array(boundary.coordinates)
        mean = part == "imag" and boundary.bounded
        shares = np.asarray(boundary.ds) / (boundary.ds.sum() * root)

        def blocks(box: Skeleton) -> list[_Block]:
            cuts = 1 + np.flatnonzero(np.diff(box.parts))
            halves = len(cuts) == 1
            first, second = (slice(cuts[0]), slice(cuts[0], None)) if halves else 2 * [slice(None)]
            own, c, scale = axes[:, box.nodes], charges[box.nodes], root[box.nodes]
            apart = own[:, None, second] - own[:, first, None]  # of the offsets, and of any anchors
            x, y = apart if len(apart) == 2 else apart[:2] + apart[2:]
            x, y = cauchy(x, y, skip=None if halves else box.parts[:, None] == box.parts)
            pieces = [(first, second, x, y, 1), (second, first, x.T, y.T, -1)][: 1 + halves]
            found = []
            for rows, columns, x, y, sign in pieces:
                matrix = x * (sign * c.real[columns])
                matrix += y * (sign * c.imag[columns])
                if mean:
                    matrix += shares[box.nodes[columns]] * (
                        halves or box.parts[:, None] != box.parts
                    )
                matrix *= scale[rows, None]
                found.append(_Block(rows, columns, matrix))
            return found

        if not self._store:
            return blocks
        stored = {id(box): blocks(box) for level in self._levels for box in level.boxes}
        return lambda box: stored[id(box)]

    def _product(self, blocks: _Blocks, x: np.ndarray, transpose: bool) -> np.ndarray:
        """Pass the sources up to the skeletons, level by level, and their fields back down."""
        x, own = x.copy(), []
        for level in self._levels:
            work, start = x.take(level.nodes, axis=0), 0
            own.append(np.empty_like(work))
            for box in level.boxes:
                tick("iterating")
                part = slice(start, start := start + len(box.nodes))
                for rows, columns, matrix in blocks(box):
                    if transpose:
                        rows, columns, matrix = columns, rows, matrix.T
                    np.matmul(matrix, work[part][columns], out=own[-1][part][rows])
            work = x.take(level.ordered, axis=0)
            for s, r, combinations in level.parts(work):
                s += combinations @ r
            x[level.ordered] = work
        x[:] = 0
        for level in self._levels[::-1]:
            work = x.take(level.ordered, axis=0)
            for s, r, combinations in level.parts(work):
                np.matmul(combinations.T, s, out=r)
            x[level.ordered] = work
            x[level.nodes] += own.pop()
        return x

    def _factorised(self, blocks: _Blocks, diagonal: np.ndarray) -> list[list[_Elimination]]:
        """Eliminate the nodes outside the skeleton, box by box."""
        left: dict[int, np.ndarray] = {}  # the Schur complement on each skeleton, by its label
        factors: list[list[_Elimination]] = [[] for _ in self._levels]
        for level, done in zip(self._levels, factors, strict=True):
            for box in level.boxes:
                nodes, order, combinations, parts = box
                tick("factorising")
                matrix, rank = np.empty((len(nodes), len(nodes))), len(combinations)
                for rows, columns, block in blocks(box):
                    matrix[rows, columns] = block
                np.fill_diagonal(matrix, diagonal[nodes])
                for label in left.keys() & set(parts.tolist()):
                    block, start = left.pop(label), np.argmax(parts == label)
                    matrix[start : start + len(block), start : start + len(block)] = block
                matrix, nodes = matrix[order].take(order, axis=1), nodes[order]
                matrix[:, rank:] -= matrix[:, :rank] @ combinations
                matrix[rank:] -= combinations.T @ matrix[:rank]
                inverse = _inverse(matrix[rank:, rank:], self._root[nodes[rank:]])
                up, down = matrix[:rank, rank:].copy(), inverse @ matrix[rank:, :rank]
                done.append(_Elimination(inverse, up, down))
                if rank:
                    left[int(nodes[0])] = matrix[:rank, :rank] - up @ down
        return factors


def _inverse(matrix: np.ndarray, root: np.ndarray) -> np.ndarray:
    """The inverse, computed unscaled: scaled, a corner's smallest nodes would keep no digit."""
    if not len(matrix):
        return matrix.copy()
    factors, pivots, _ = lapack.dgetrf((matrix * root.T / root).T, overwrite_a=True)
    inverse, _ = lapack.dgetri(factors, pivots, lwork=64 * len(matrix), overwrite_lu=True)
    return inverse.T * root / root.T
