"""Bad input: an error with its cause on the host, and NaN under jit."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import steklov_jax as sx
from steklov_jax import curves
from steklov_jax.backends.visibility import as_under_jit

pytestmark = pytest.mark.representative


def general(t, p):
    """One family for all the faults, so that they share a compilation."""
    laps, eight, pause, spiral = p
    s = laps * (t - pause * jnp.sin(t - 0.3))
    return (jnp.cos(s) + 1j * jnp.sin(s) * (1 - eight + eight * jnp.cos(s))) * (1 + spiral * t)


BAD_CURVES = [
    ([0.9, 0, 0, 0], "is open"),
    ([1, 0, 0, 1e-9], "is open"),
    ([1, 1, 0, 0], "crosses or touches itself near"),
    ([1, 0.8, 0, 0], "crosses or touches itself near"),
    ([2, 0, 0, 0], "traversed twice"),
    ([1, 0, 1, 0], "stalls: η′ = 0 near t = 0.3"),
    ([0, 0, 0, 0], "stalls"),
    ([1, np.nan, 0, 0], "not finite"),
    ([1, np.inf, 0, 0], "not finite"),
]


@jax.jit
def traced(domain):
    spectrum = sx.solve(domain, n=96, tol=1e-3)
    return spectrum.eigenvalues, spectrum.converged


def assert_refused(engine, domain, message):
    with pytest.raises(sx.GeometryError, match=message):
        sx.solve(domain)
    with as_under_jit():
        values, converged = (traced if engine == "jax" else traced.__wrapped__)(domain)
    assert np.isnan(values).all()
    assert not converged


@pytest.mark.slow
def test_the_good_member_of_the_family_passes():
    assert traced(sx.Curve(general, np.array([1, 0.1, 0.2, 0])))[1]


@pytest.mark.parametrize(("params", "message"), BAD_CURVES)
def test_bad_curves(engine, params, message):
    assert_refused(engine, sx.Curve(general, np.array(params, float)), message)


@pytest.mark.parametrize(
    ("holes", "message"),
    [
        ([(0.3, 0.2), (0.3, -0.2)], "Hole 1 overlaps hole 0"),
        ([(0.25, 0.25), (0.25, -0.25)], "Hole 1 touches hole 0"),
        ([(0.25, 0.25 * np.exp(1j)), (0.25, -0.25 * np.exp(1j))], "Hole 1 touches hole 0"),
        ([(0.5, 0), (0.1, 0.1)], "Hole 1 is nested inside hole 0"),
        ([(0.1, 0), (0.1, 3)], "Hole 1 lies outside the outer curve"),
        ([(0.3, 0.8), (0.1, 0)], "Hole 0 crosses the outer curve"),
        ([(0.3, 0.7j), (0.1, 0)], "Hole 0 touches the outer curve"),
        ([(3, 0), (0.1, 0)], "outer curve is nested inside hole 0"),
    ],
)
def test_misplaced_holes(engine, holes, message):
    assert_refused(
        engine, sx.interior(curves.circle(), [curves.circle(*hole) for hole in holes]), message
    )


def shifted_cosine(t, p):
    return p[0] + p[1] * jnp.cos(t)


@pytest.mark.parametrize(("p", "message"), [([0.5, 1], "negative"), ([0, 0], "zero everywhere")])
def test_bad_weights(engine, p, message):
    assert_refused(engine, curves.circle().with_weight(shifted_cosine, np.array(p, float)), message)


@pytest.mark.parametrize(
    ("vertices", "message"),
    [
        ([0, 1, 1j, 1 + 1j], "crosses"),
        ([0, 1, 1, 1j], "stalls"),
        ([0, 1, 2, 3], "crosses or touches"),
    ],
)
def test_bad_polygons(engine, vertices, message):
    assert_refused(engine, curves.polygon(vertices), message)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"n": 65}, ValueError, "even.*66"),
        ({"n": 4}, ValueError, "too small.*at least 8"),
        ({"n": 64.0}, TypeError, "whole number"),
        ({"n": [64, 64]}, ValueError, "one for each curve"),
        ({"n": 10**7}, ValueError, "past the memory limit of"),
        ({"k": 0}, ValueError, "at least 1"),
        ({"k": 10**6}, ValueError, "memory limit"),
        ({"k": 2000, "n": 65536}, ValueError, "memory limit"),
        ({"k": 31, "n": 32}, ValueError, "too large for n"),
        ({"tol": 0}, ValueError, "positive"),
        ({"tol": math.nan}, ValueError, "positive"),
    ],
)
def test_bad_arguments(engine, options, error, message):
    with pytest.raises(error, match=message):
        sx.solve(curves.kite(), **options)


@pytest.mark.parametrize(
    ("fn", "message"),
    [
        (lambda t, _: np.exp(1j * t), "Use jax.numpy"),
        (lambda t: jnp.exp(1j * t), r"fn\(t, params\)"),
        (lambda t, _: len(3), "has no len"),
        (lambda t, _: math.cos(t) + 1j * math.sin(t), "Use jax.numpy"),
        (lambda t, _: 1.0 if t < 1 else 2.0, "Use jax.numpy"),
        (lambda t, _: jnp.array([jnp.cos(t), jnp.sin(t)]), r"x \+ 1j \* y"),
        (lambda t, _: jnp.exp(1j * t).astype(jnp.complex64), "64-bit"),
    ],
)
def test_functions_that_jax_cannot_use(engine, fn, message):
    with pytest.raises(TypeError, match=message):
        sx.solve(sx.Curve(fn))


def test_a_shape_that_was_not_called():
    with pytest.raises(TypeError, match=r"curves.kite\(\)"):
        sx.solve(curves.kite)


@pytest.mark.parametrize("transform", [jax.jit, jax.vmap])
def test_n_is_required_when_traced(transform):
    with pytest.raises(ValueError, match=r"solve\(domain, k\).n"):
        transform(lambda r: sx.eigenvalues(curves.ellipse(r.sum())))(jnp.ones(2))


def test_advice_can_be_followed():
    with pytest.raises(ValueError, match="past the memory limit"):
        sx.solve(curves.kite(), n=99999999)
    with pytest.raises(ValueError, match="past the memory limit"):
        sx.operators.wittich_matrix(99999999)
    with pytest.raises(TypeError, match="tol must be a number such as 1e-12, not '1e-8'"):
        sx.solve(curves.kite(), tol="1e-8")
    far = curves.circle(1, 1e7)
    with pytest.warns(sx.ConvergenceWarning, match="larger tol"):
        sx.cluster_matrix(far, (1, 2))
    np.testing.assert_allclose(sx.cluster_matrix(far, (1, 2), tol=1e-6), np.eye(2), atol=1e-6)


@pytest.mark.parametrize("n", [64, (128, 16)])
def test_jit_tells_adapted_nodes_from_equal_steps(n):
    is_adapted = jax.jit(lambda n: "adapted" in repr(n), static_argnums=0)
    assert [bool(is_adapted(size)) for size in (n, sx.adapted(n), n)] == [False, True, False]
    assert sx.adapted(n) == n


def test_a_loose_tolerance_does_not_quietly_part_a_double_eigenvalue():
    with pytest.warns(sx.ConvergenceWarning, match="may part a repeated eigenvalue"):
        sx.cluster_matrix(curves.star(0.5, 5), (1, 1), tol=1e-3)
