"""The shape of given area or length with the largest k-th eigenvalue."""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from steklov_jax import curves
from steklov_jax.boundary.grid import GridSize, round_size
from steklov_jax.errors import ConvergenceWarning, require_x64
from steklov_jax.geometry.curve import Curve, path_of
from steklov_jax.spectrum.result import Spectrum
from steklov_jax.spectrum.solve import solve
from steklov_jax.studies.optimization.ascent.maximize import Ascent, ascend
from steklov_jax.studies.optimization.convex import convex_curve
from steklov_jax.studies.optimization.frames import joined_frames
from steklov_jax.studies.optimization.polygons import better_polygon, of_unit_size
from steklov_jax.studies.optimization.results import OptimalShape
from steklov_jax.studies.optimization.stopping import Stop, at_least

_ABOVE = 3  # eigenvalues above λ_mode that may come down to meet it
_ROUGH = 1e-2  # the tolerance of the first stage, which finds the overall shape
_ACCURACY = 1e-10  # of the eigenvalues that are reported
_SAME = 1e-4  # the relative gap within which eigenvalues count towards the multiplicity


class _Shapes(NamedTuple):
    """A family of curves, by two rows of coefficients with a column for each harmonic."""

    curve: Callable[[Any], Curve]
    degree: float  # the curve scales as this power of its coefficients
    first_free: int  # lower harmonics only scale or shift the curve, so they stay fixed
    damping: float  # params are divided by harmonic**damping, which evens out their effect
    nodes: int  # for each harmonic, on the first grid
    tol: float

    def shrunk(self, coefficients: Any, factor: Any) -> Any:
        return coefficients / factor ** (1 / self.degree)


_STARLIKE = _Shapes(lambda c: curves.polar(c[0], c[1]), 1, 2, 1, 3, 1e-8)
_CONVEX = _Shapes(lambda c: convex_curve(c[0] + 1j * c[1]), -2, 1, -0.5, 2, 1e-6)


def maximize_eigenvalue(
    mode: int,
    *,
    constraint: Literal["area", "length"] = "area",
    convex: bool = False,
    seed: int = 0,
    harmonics: int | None = None,
    steps: int | None = None,
    progress: bool = True,
) -> OptimalShape:
    """Maximise λ_mode·√area or λ_mode·length over star-shaped or convex domains.

    The search is `maximize_over`, from a random perturbation of the disk, and assumes no symmetry.
    It finds a local maximum among curves with so many harmonics, and so a lower bound on the true
    one. The best convex shape may have corners, which no such curve has. So if a regular polygon
    does better, a convex search goes on among polygons, and the result has ``vertices``.

    At fixed length, mode 1 gives the disk and Weinstock's 2π. For higher modes, shapes that
    degenerate approach the supremum 2π·mode, so unless convex the result depends on ``harmonics``.

    Args:
        mode: which eigenvalue, counted from 1.
        constraint: "area" or "length", the quantity that is held at 1.
        convex: search among the curves of `convex_curve`, in place of those of `curves.polar`.
        seed: chooses the start.
        harmonics: the highest harmonic of the curve. The default is 8·mode, or for convex shapes
            the larger of 96 and 16·mode.
        steps: limits each stage to 3·steps steps. The first stage has few harmonics, and the
            second has all. By default the limit is 1000, and reaching it gives a warning.
        progress: False hides the progress line of a terminal or notebook.
    """
    require_x64()
    mode, seed = at_least("mode", mode, 1), at_least("seed", seed, 0)
    if constraint not in ("area", "length"):
        raise ValueError(f'constraint must be "area" or "length", not {constraint!r}.')
    if harmonics is None:
        harmonics = max(96, 16 * mode) if convex else 8 * mode
    harmonics = at_least("harmonics", harmonics, 2)
    limit = None if steps is None else 3 * at_least("steps", steps, 0)
    shapes, options = _CONVEX if convex else _STARLIKE, {"steps": limit, "progress": progress}

    best, ascents = _smooth_search(shapes, mode, constraint, seed, harmonics, options)
    curve, vertices = shapes.curve(best), None
    if convex and (found := better_polygon(mode, constraint, -ascents[-1].result.value, options)):
        curve = of_unit_size(curves.polygon(found.result.params), constraint)
        vertices = np.asarray(curve(np.array(curve.corners)))
        curve, ascents = curves.polygon(vertices), [*ascents, found]
    (last, stop), stages = ascents[-1], [ascent.result for ascent in ascents]
    message, out_of_steps = last.message, stop is Stop.STEPS
    if out_of_steps:
        message = "The search ran out of steps. Allow more steps."
    elif not last.converged:
        message = "The shape was degenerating beyond what a grid resolves. Use fewer harmonics."
    if vertices is not None:
        message = f"A polygon with {len(vertices)} sides beat the smooth shapes. {message}"
    if constraint == "length" and mode > 1 and not convex:
        message += f" Shapes that degenerate approach the supremum, 2π·{mode}."
    if not (last.converged or (out_of_steps and steps is not None)):
        warnings.warn(message, ConvergenceWarning, stacklevel=2)

    spectrum = _accurate_spectrum(curve, mode + _ABOVE, last.n)
    values = np.asarray(spectrum.eigenvalues)
    frames, frame_steps = joined_frames(stages)
    return OptimalShape(
        mode=mode,
        constraint=constraint,
        convex=bool(convex),
        seed=seed,
        coefficients=best,
        vertices=vertices,
        value=float(values[mode - 1]),
        error=float(np.asarray(spectrum.error)[mode - 1]),
        eigenvalues=values,
        multiplicity=int(np.sum(np.abs(values / values[mode - 1] - 1) < _SAME)),
        converged=last.converged and bool(spectrum.converged),
        message=message,
        n=spectrum.n,
        history=-np.concatenate([stage.history for stage in stages]),
        shapes=frames,
        shape_steps=frame_steps,
    )


def _smooth_search(
    shapes: _Shapes, mode: int, constraint: str, seed: int, harmonics: int, options: dict[str, Any]
) -> tuple[np.ndarray, list[Ascent]]:
    """The coefficients of the best curve, of unit size, and the stages that led there."""
    harmonic = np.arange(shapes.first_free, harmonics + 1)
    n = round_size(max(64, 8 * (mode + _ABOVE), shapes.nodes * harmonics), 1)
    disk = np.zeros((2, shapes.first_free))
    disk[0, 0] = 1
    scales = harmonic[None] ** -float(shapes.damping)

    @jax.jit
    def family(params: Array, free: Array) -> Curve:
        raw = jnp.hstack([disk, params * free * scales])
        return shapes.curve(shapes.shrunk(raw, _quick_size(shapes.curve(raw), constraint, 4 * n)))

    few, stages = 2 * mode + 1, []
    params = _random_start(seed, harmonic, few) * harmonic[None] ** min(shapes.damping, 0)
    for highest, tol in ((few, _ROUGH), (harmonics, shapes.tol)):
        free = (harmonic <= highest)[None].astype(float)
        stage = partial(family, free=free)
        stages.append(ascend(stage, params, mode, n, tol=tol, max_nodes=4 * n, **options))
        params = np.asarray(stages[-1].result.params) * free
    best = np.hstack([disk, params * scales])
    curve = shapes.curve(best)
    size = float(curve.area()) ** 0.5 if constraint == "area" else float(curve.length())
    return shapes.shrunk(best, size), stages


def _quick_size(curve: Curve, constraint: str, count: int) -> Float[Array, ""]:
    """√area or length by a fixed rule, which compiles far sooner than the curve's adaptive one."""
    t = np.arange(count) * (2 * np.pi / count)
    points, velocities = path_of(curve).jet(jnp.asarray(t))
    if constraint == "area":
        return jnp.sqrt(np.pi * (points.conj() * velocities).imag.mean())
    return 2 * np.pi * jnp.abs(velocities).mean()


def _accurate_spectrum(curve: Curve, k: int, n: GridSize | None) -> Spectrum:
    """The grid of the last check usually suffices."""
    spectrum = solve(curve, k, n=n, tol=sys.float_info.max)  # no warning: this is only a try
    return (
        spectrum
        if np.asarray(spectrum.error).max() <= _ACCURACY
        else solve(curve, k, tol=_ACCURACY)
    )


def _random_start(seed: int, harmonic: Int[np.ndarray, " free"], highest: int) -> np.ndarray:
    """Low harmonics of random size and phase, too small together to make an invalid curve."""
    low = harmonic <= highest
    params = np.zeros((2, len(harmonic)))
    params[:, low] = np.random.default_rng(seed).uniform(-1, 1, (low.sum(), 2)).T
    return 0.6 / np.sqrt(low.sum() + 4) * params
