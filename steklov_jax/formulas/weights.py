"""A weight from a formula in t, x and y, and walls on some sides."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from steklov_jax.formulas.expressions import ExpressionParser
from steklov_jax.formulas.tree import Node, evaluate
from steklov_jax.geometry.corners import checked_sides
from steklov_jax.geometry.curve import Curve, sides_of


class WeightFormula(NamedTuple):
    nodes: tuple[Node, ...]
    parameters: tuple[str, ...]


@lru_cache(maxsize=16)
def read_weight(source: str) -> WeightFormula:
    """Parse a real expression, or raise FormulaError."""
    parser = ExpressionParser(source)
    parser.variable = "t"
    last = parser.sum()
    if (token := parser.peek()).kind != "end":
        raise token.error(f"Unexpected {token}", "Give one expression, such as 1 + x^2.")
    if parser.tree.nodes[last].is_complex:
        raise parser.tokens[0].error("The weight is complex", "It must be real.")
    names = tuple(name for name in parser.parameters if name not in ("x", "y"))
    return WeightFormula(tuple(parser.tree.nodes[: last + 1]), names)


def weighted(
    curve: Curve, formula: WeightFormula | None, values: Mapping[str, Any], walls: Collection[int]
) -> Curve:
    """The curve with its weight multiplied by the formula, and by 0 on the sides ``walls``."""
    if walls and curve.corners:
        checked_sides(walls, curve._corners)
    numbers, starts = zip(*sides_of(curve) or [(0, 0.0)], strict=True)
    fn = _Weight(formula, starts, tuple(number in walls for number in numbers))
    own = {name: values[name] for name in formula.parameters} if formula else {}
    return replace(curve, _weight_fn=fn, _weight_params=(curve, own))  # any old wall stays


@dataclass(frozen=True)
class _Weight:
    formula: WeightFormula | None
    starts: tuple[float, ...]
    walls: tuple[bool, ...]

    def __call__(self, t: Array, params: tuple[Curve, Mapping[str, Any]]) -> Array:
        curve, values = params
        weight = 1.0 if curve._weight_fn is None else curve._weight_fn(t, curve._weight_params)
        if self.formula:
            z = curve(t)
            weight = weight * evaluate(
                self.formula.nodes, t, {**values, "x": z.real, "y": z.imag}, jnp
            )
        side = jnp.searchsorted(jnp.array(self.starts), t, side="right") - 1
        return jnp.where(jnp.array(self.walls)[side], 0, weight)
