"""The search among convex polygons, for the modes whose best convex shape has corners."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from steklov_jax import curves
from steklov_jax.geometry.curve import Curve
from steklov_jax.spectrum.solve import eigenvalues
from steklov_jax.studies.optimization.ascent.maximize import Ascent, ascend

_TOL = 1e-9


def better_polygon(
    mode: int, constraint: str, least: float, options: dict[str, Any]
) -> Ascent | None:
    """A search from the best regular polygon, if its λ_mode is above ``least``.

    Those with more than mode + 2 sides are not tried: to their low modes they look like the disk.
    """

    def value(sides: int) -> float:
        polygon = of_unit_size(curves.regular_polygon(sides), constraint)
        return float(np.asarray(eigenvalues(polygon, mode, tol=_TOL))[-1])

    best, sides = max((value(sides), sides) for sides in range(3, mode + 3))
    if best <= least:
        return None

    @jax.jit
    def family(vertices: Array) -> Curve:
        edges = jnp.roll(vertices, -1) - vertices
        convex = ((edges.conj() * jnp.roll(edges, -1)).imag > 0).all()
        area, length = (vertices.conj() * edges).imag.sum() / 2, jnp.abs(edges).sum()
        size = jnp.sqrt(area) if constraint == "area" else length
        return curves.polygon(vertices / jnp.where(convex, size, jnp.nan))

    start = np.exp(2j * np.pi * np.arange(sides) / sides)
    found, stop = ascend(family, start, mode, None, tol=_TOL, max_nodes=256 * sides, **options)
    # The search nudges its start, so it may come back a little below the regular polygon.
    gained = -found.value > best * (1 + _TOL)
    return Ascent(found if gained else replace(found, params=start), stop)


def of_unit_size(curve: Curve, constraint: str) -> Curve:
    return curve.with_area(1) if constraint == "area" else curve.with_length(1)
