"""A curve's corners as a user lists them, and the sides that they number.

Side j runs from the j-th corner of the list to the next one along the curve. So it stays the same
arc when a corner passes t = 0.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from steklov_jax.backends.arrays import is_traced, xp
from steklov_jax.backends.programs import program
from steklov_jax.errors import check_precision, whole_number


class Corners(NamedTuple):
    """First those that are static, ascending within 0 ≤ t < 2π, and then those that are leaves."""

    places: tuple[Any, ...]
    static: int
    numbers: tuple[int, ...]  # of the side that starts at each
    repeated: bool = False  # whether the list held one twice, which leaves those numbers in doubt

    @property
    def fixed(self) -> tuple[float, ...]:
        return self.places[: self.static]

    @property
    def traced(self) -> tuple[Any, ...]:
        return self.places[self.static :]

    def ascending(self, marks: np.ndarray | None) -> tuple[Any, Any]:
        """All of them in order of t, with a mark for each side that keeps to its corner."""
        fixed = np.array(self.fixed, float)
        return _in_order(fixed, self.traced, marks) if self.traced else (fixed, marks)


def corners_from(given: Any) -> Corners:
    """Check a user's list. It may end by repeating its first corner."""
    if not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0:
        raise TypeError(f"corners must be a list of values of t, as in [0, {given}].")
    fixed: dict[float, int] = {}
    traced: dict[int, Any] = {}
    listed = list(given)
    for corner in listed:
        check_precision("A corner", corner)
        number = len(fixed) + len(traced)
        if is_traced(corner):
            traced[number] = corner
        else:
            fixed.setdefault(float(corner) % math.tau, number)
    if not all(map(math.isfinite, fixed)) or any(corner.ndim for corner in traced.values()):
        raise ValueError(f"corners must be finite values of t, not {given}.")
    ends = [] if len(listed) < 3 or is_traced([listed[0], listed[-1]]) else [listed[0], listed[-1]]
    closes = len({float(corner) % math.tau for corner in ends}) == 1
    places, repeated = sorted(fixed), len(fixed) + len(traced) + closes < len(listed)
    numbers = *(fixed[place] for place in places), *traced
    return Corners((*places, *traced.values()), len(places), numbers, repeated)


def checked_sides(sides: Any, corners: Corners) -> set[int]:
    """The numbers that a user gives for some sides of a curve with these corners."""
    count = len(corners.places)
    if corners.repeated:
        raise ValueError(
            "Two corners are at the same t, so one side is empty and the numbers of the others are "
            "in doubt. List each corner once."
        )
    if not count:
        raise ValueError(
            "This curve has no corners, so it has no sides to choose from. Leave sides out to "
            "mark all of it, or cut it into sides with Curve(fn, params, corners=[...])."
        )
    listed = list(sides) if np.iterable(sides) and not isinstance(sides, str) else [sides]
    if any(np.asarray(side).dtype == bool for side in listed if not is_traced(side)):
        raise TypeError("sides takes the sides' numbers, not flags. Pass np.flatnonzero(flags).")
    numbers = {whole_number("A side", side) for side in listed}
    if missing := sorted(number for number in numbers if not 0 <= number < count):
        raise ValueError(
            f"There is no side {missing[0]}: this curve has {count}, counted from 0. Choose from "
            f"0 to {count - 1}. plot.domain(curve, sides=True) shows their numbers."
        )
    return numbers


@program()
def _in_order(fixed: Array, traced: Sequence[Array], marks: Array | None) -> tuple[Array, Any]:
    places = xp.concatenate([fixed, xp.stack(traced) % math.tau])
    order = xp.argsort(places)
    return places[order], None if marks is None else marks[order]
