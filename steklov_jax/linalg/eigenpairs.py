"""A block of eigenpairs of S = √σ·R·√σ, and the clusters within it."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from steklov_jax.backends.arrays import xp

# Eigenvalues closer than this, relatively, are one cluster for differentiation.
CLUSTER_GAP = 1e-7


class Block(NamedTuple):
    """Ritz pairs of S, largest first. Those past the wanted ones are only approximate."""

    values: Float[Array, " b"]
    vectors: Float[Array, "b N"]  # x = √σ·u, orthonormal
    images: Float[Array, "b N"]  # R√σ·x = u/λ, which gives u also where σ = 0
    residuals: Float[Array, " b"]  # ‖Sx − x/λ‖·λ
    sinks: Float[Array, "b N"] | None = None  # the flux that answers √σ·x on Dirichlet nodes


def cluster_labels(values: Float[Array, " b"]) -> Array:
    """Number the clusters of sorted values: neighbours closer than CLUSTER_GAP share one."""
    apart = xp.abs(xp.diff(values)) > CLUSTER_GAP * xp.abs(values[1:])
    return (np.tri(len(values), len(apart), -1, bool) & apart[None]).sum(axis=1)


def worst_residual(values: Any, residuals: Any, k: int) -> Any:
    """The largest of the first k pairs, and of the rest of their cluster."""
    wanted = values >= values[k - 1] * (1 - 10 * CLUSTER_GAP)
    return xp.where(wanted | xp.isnan(residuals), residuals, 0).max()
