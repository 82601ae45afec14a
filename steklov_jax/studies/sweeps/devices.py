"""Solve a chunk of shapes on all devices of all processes, in one compiled program."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from steklov_jax.backends import batches
from steklov_jax.backends.programs import ahead_of_time
from steklov_jax.backends.threads import one_blas_thread
from steklov_jax.boundary.grid import Grid
from steklov_jax.spectrum.plan import DENSE_NODES
from steklov_jax.studies.family import Family, lowest_modes
from steklov_jax.studies.matching import Modes
from steklov_jax.studies.sweeps import processes
from steklov_jax.studies.sweeps.values import length, rows

# The most shapes that a CPU takes at a time. It solves them in turn, so this costs no memory to
# speak of, and a chunk that is not full costs no time.
SLOTS = 16
_MAX_BATCH = 4096
_MATRICES = 12  # of N×N numbers: more than a shape in a batch holds at any time
_ASSUMED_BYTES = 2**31  # of a device that does not say
_MAX_THREADS = 16
_SMALL = 1024  # nodes: past this, one solve can use several cores
_SPLIT = PartitionSpec("shapes")


def in_batches() -> bool:
    """Whether the devices solve the shapes of a chunk all at once."""
    return jax.devices()[0].platform not in batches.LOOPING_PLATFORMS


def slots(grid: Grid, count: int, shapes: int) -> int:
    """How many of so many shapes each device takes at a time. Batches fill half its memory."""
    if not in_batches():
        return SLOTS
    limit = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", _ASSUMED_BYTES)
    nodes = sum(grid.sizes)
    each = 8 * _MATRICES * nodes * (min(nodes, DENSE_NODES) + 4 * count + 128)
    room = 2 ** max(0, (limit // 2 // each).bit_length() - 1)
    share = max(SLOTS, -(-shapes // jax.device_count()))
    # Each size compiles, so they lie a factor of 4 apart.
    return min(room, _MAX_BATCH, 4 ** math.ceil(math.log2(share) / 2))


def solve_chunk(family: Family, chunk: Any, grid: Grid, count: int, samples: int) -> Modes:
    """The lowest ``count`` modes of each shape. Every process gets them all."""
    devices, size = jax.device_count(), length(chunk)
    each = processes.from_first(slots(grid, count, size)) if in_batches() else SLOTS
    if size > each * devices:
        starts = range(0, size, each * devices)
        parts = (rows(chunk, slice(start, start + each * devices)) for start in starts)
        found = [solve_chunk(family, part, grid, count, samples) for part in parts]
        return Modes(*map(np.concatenate, zip(*found, strict=True)))
    sharding = NamedSharding(Mesh(np.array(jax.devices()), ("shapes",)), _SPLIT)
    # Deal the shapes out like cards, since neighbours cost about the same.
    places = np.arange(size) % devices * each + np.arange(size) // devices
    source = np.zeros(devices * each, int)
    source[places] = np.arange(size)
    inputs = jax.tree.map(
        lambda array: jax.make_array_from_callback(array.shape, sharding, array.__getitem__),
        (rows(chunk, source), np.bincount(places // each, minlength=devices)),
    )

    def solve(row: Any) -> Modes:
        return lowest_modes(family.pure(row), grid, count, samples)

    def build() -> Callable[..., Modes]:
        local: Any = (lambda chunk, _: jax.vmap(solve)(chunk)) if in_batches() else _in_turn(solve)
        # The family was recorded outside the mesh, so its types would not pass the check.
        spread = jax.shard_map(
            local, mesh=sharding.mesh, in_specs=_SPLIT, out_specs=_SPLIT, check_vma=False
        )
        return ahead_of_time(spread, *inputs)

    modes = family.program(("chunk", grid, count, samples, each, in_batches()), build)(*inputs)
    return Modes(*(array[places] for array in processes.gathered(modes)))


@contextmanager
def sharing_cores(grid: Grid) -> Iterator[int]:
    """Yield how many chunks to run at once, and meanwhile keep LAPACK to one thread for each.

    One small solve keeps only one core of a CPU busy. LAPACK's own threads would gain nothing,
    and spin on the cores that the other solves need.
    """
    if jax.default_backend() != "cpu" or sum(grid.sizes) > _SMALL:
        yield 1
        return
    with one_blas_thread():
        yield core_count() if jax.device_count() == 1 else 1


def core_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MAX_THREADS)


def _in_turn(solve: Callable[[Any], Modes]) -> Callable[[Any, jax.Array], Modes]:
    """Like `lax.map`, but over only as many rows as are filled."""
    solve = jax.jit(solve)  # traced once, for its shapes and for the loop

    def loop(chunk: Any, filled: jax.Array) -> Modes:
        def step(slot: jax.Array, found: Modes) -> Modes:
            return jax.tree.map(lambda a, row: a.at[slot].set(row), found, solve(rows(chunk, slot)))

        shapes = jax.eval_shape(solve, rows(chunk, 0))
        empty = jax.tree.map(lambda row: jnp.zeros((SLOTS, *row.shape)), shapes)
        return lax.fori_loop(0, filled[0], step, empty)

    return loop
