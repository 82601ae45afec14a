"""First derivatives from the host, for `jax.grad` and `jax.jvp` outside jit.

The host finds a value, and the densities of its variation along the boundary. One small program
pulls those back to the parameters, and JAX is left with a product by a known Jacobian.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from steklov_jax.backends.arrays import is_traced, to_jax, using_numpy
from steklov_jax.backends.programs import jitted, runs_on_host
from steklov_jax.backends.threads import one_blas_thread
from steklov_jax.backends.tiles import CHUNK, fixed, pieces
from steklov_jax.backends.visibility import concrete

_ROWS = 16


def moving(tree: Any) -> Any:
    """A pytree of flags: the leaves in which a derivative is being taken."""
    return jax.tree.map(lambda leaf: is_traced(leaf) and np.dtype(leaf.dtype).kind in "fc", tree)


def differentiable(
    value: Any,
    tree: Any,
    fn: Callable[[Any], Any],
    jacobian: Callable[[Any, Any], list[Any]] | None = None,
) -> Any:
    """``fn(tree)``, whose ``value`` is known.

    Args:
        fn: a JAX function, which gives all derivatives under jit and the higher ones outside.
        jacobian: from the concrete tree and its `moving` flags to the derivative in each of
            those leaves, with one row for each entry of the value. It runs on the host.
    """
    if not is_traced(tree):
        return value
    point = concrete(tree)
    if point is None or not runs_on_host(point):
        return fn(tree)
    flags = moving(tree)
    leaves, rebuild = _split(tree, flags, point)
    if jacobian is not None:
        with using_numpy(), one_blas_thread():
            blocks = jacobian(jax.tree.map(np.asarray, point), flags)
        blocks = [block.reshape(np.shape(value) + block.shape[1:]) for block in blocks]

    @jax.custom_jvp
    def attached(leaves: list[Array]) -> Any:
        return to_jax(value)

    @attached.defjvp
    def _(primals: Any, tangents: Any) -> tuple[Any, Any]:
        def traced(tangents: Any) -> tuple[Any, Any]:
            return jax.jvp(lambda leaves: fn(rebuild(leaves)), primals, tangents)

        if is_traced(primals):
            return traced(tangents)
        if jacobian is not None:
            return to_jax(value), _product(blocks, tangents[0])
        # In reverse mode this compiles nothing until its result turns out to be used.
        return to_jax(value), jax.checkpoint(lambda tangents: traced(tangents)[1])(tangents)

    return attached(leaves)


def pull_back(
    fields: Callable[[Any, Array], Any], tree: Any, flags: Any, s: Any, densities: Any
) -> list[np.ndarray]:
    """The derivative of Re Σ density·fields(tree, s) in each flagged leaf, for each row.

    ``fields`` returns a tuple of arrays like s. Each has rows of densities, or None.
    """
    if not any(jax.tree.leaves(flags)):
        return []

    def transposed(tree: Any, s: Array, densities: Any, live: Array) -> list[Array]:
        leaves, rebuild = _split(tree, flags, tree)

        def wanted(leaves: list[Array]) -> list[Array]:
            pairs = zip(fields(rebuild(leaves), s), densities, strict=True)
            return [field for field, density in pairs if density is not None]

        _, backward = jax.vjp(wanted, leaves)

        def fill(row: Array, blocks: list[Array]) -> list[Array]:
            (found,) = backward([density[row] for density in jax.tree.leaves(densities)])
            return [block.at[row].set(x) for block, x in zip(blocks, found, strict=True)]

        empty = [jnp.zeros((_ROWS, *leaf.shape), leaf.dtype) for leaf in leaves]
        return jax.lax.fori_loop(0, live, fill, empty)

    given, structure = jax.tree.flatten(densities)
    count, key = len(given[0]), (fields, *jax.tree.leaves(flags))
    batches = []
    for first in range(0, count, _ROWS):
        rows = np.arange(first, first + _ROWS) % count
        chunks = zip(pieces(s, CHUNK), *(pieces(d[rows], CHUNK, 0) for d in given), strict=True)
        live = np.int64(min(_ROWS, count - first))
        calls = [(tree, at, jax.tree.unflatten(structure, parts), live) for at, *parts in chunks]
        compiled = fixed(key, transposed, *calls[0])
        results = [compiled(*arguments) for arguments in calls]
        batches.append([sum(map(np.asarray, parts)) for parts in zip(*results, strict=True)])
    return [np.concatenate(parts)[:count] for parts in zip(*batches, strict=True)]


def _split(tree: Any, flags: Any, rest: Any) -> tuple[list[Any], Callable[[Sequence[Any]], Any]]:
    """The flagged leaves, and the function that puts others in their place within ``rest``."""
    places = np.flatnonzero(jax.tree.leaves(flags)).tolist()
    leaves, (others, structure) = jax.tree.leaves(tree), jax.tree.flatten(rest)

    def rebuild(new: Sequence[Any]) -> Any:
        chosen = dict(zip(places, new, strict=True))
        return jax.tree.unflatten(structure, [chosen.get(i, leaf) for i, leaf in enumerate(others)])

    return [leaves[place] for place in places], rebuild


@jitted()
def _product(blocks: list[Array], tangents: list[Array]) -> Array:
    pairs = zip(blocks, tangents, strict=True)
    return sum(jnp.tensordot(block, tangent, jnp.ndim(tangent)).real for block, tangent in pairs)  # type: ignore[return-value]
