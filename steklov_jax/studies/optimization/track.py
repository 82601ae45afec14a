"""The path of a search, and how far along it a finer grid has confirmed the gains.

On a fixed grid, an optimiser can improve the discretisation error instead of the true value. So
a search takes its steps on one level of grids, and from time to time evaluates a point on the
next level. If that sees the same value or the same gain, the point becomes the checkpoint. If not,
the search returns to the checkpoint, and may go on from there one level up.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple


class Levels(NamedTuple):
    """A function of the parameters, on a ladder of ever finer grids.

    Attributes:
        point: from a level and parameters to a point that has ``params``, a ``value`` and whatever
            else the search needs. Where the function is not finite it is None, or its value is NaN.
        value: the same, for the value alone.
        nodes: the number of nodes at a level.
    """

    point: Callable[[int, Any], Any]
    value: Callable[[int, Any], float]
    nodes: Callable[[int], float]


class Checkpoint(NamedTuple):
    """A point of the path on the search's grid, its value on the next, and an optimiser's state."""

    step: int
    point: Any
    fine: float
    state: Any = None

    @property
    def error(self) -> float:
        return abs(self.fine - self.point.value)


class Track:
    """It serves a search for a minimum and for a maximum alike.

    Attributes:
        path: the parameters and the value after each step.
        best: the checkpoint.
        checked: if False there is no finer grid, and every point counts as confirmed.
    """

    def __init__(self, levels: Levels, level: int, checked: bool = True) -> None:
        self.level, self.checked, self._levels = level, checked, levels
        self.path: list[tuple[Any, float]] = []
        self.best: Checkpoint

    @property
    def steps(self) -> int:
        return len(self.path) - 1

    def add(self, point: Any) -> None:
        self.path.append((point.params, point.value))

    def finer_value(self, params: Any) -> float:
        return self._levels.value(self.level + 1, params)

    def checkpoint(self, step: int, point: Any, state: Any = None) -> Checkpoint:
        """A candidate for `best`, evaluated on the finer grid."""
        fine = self.finer_value(point.params) if self.checked else point.value
        return Checkpoint(step, point, fine, state)

    def confirms(self, candidate: Checkpoint, allowed_error: float) -> bool:
        """Whether the finer grid sees the same value, or the same gain to within a quarter."""
        gain, fine_gain = (
            candidate.point.value - self.best.point.value,
            candidate.fine - self.best.fine,
        )
        return candidate.error <= allowed_error or abs(fine_gain - gain) <= abs(gain) / 4

    def go_to(self, checkpoint: Checkpoint) -> None:
        """Make this the checkpoint and the end of the path."""
        del self.path[checkpoint.step :]
        self.best = checkpoint
        self.add(checkpoint.point)

    def refine(self, max_nodes: int) -> bool:
        """Go on from the checkpoint one level up, if the limit allows and the values are finite."""
        if not self.checked or self._levels.nodes(self.level + 1) > max_nodes:
            return False
        params = self.best.point.params
        finest = self._levels.value(self.level + 2, params)
        point = self._levels.point(self.level + 1, params)
        if point is None or math.isnan(finest + point.value):
            return False
        self.level += 1
        self.go_to(self.best._replace(point=point, fine=finest))
        return True
