"""Curves as pytrees: their points, lengths and areas."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from core_helpers import L_SHAPE, assert_close, assert_near, derivative
from scipy.special import ellipe

import steklov_jax as sx
from steklov_jax import curves
from steklov_jax.backends.arrays import using_numpy

T = np.linspace(0, 7, 6).reshape(2, 3)


@pytest.mark.parametrize(
    ("curve", "points"),
    [
        (curves.circle(2, 1j), 1j + 2 * np.exp(1j * T)),
        (curves.ellipse(3), np.cos(T) + 3j * np.sin(T)),
        (curves.star(0.2, lobes=5), (1 + 0.2 * np.cos(5 * T)) * np.exp(1j * T)),
        (
            curves.polar([1, 0, 0.2], [9, 0.1]),
            (1 + 0.2 * np.cos(2 * T) + 0.1 * np.sin(T)) * np.exp(1j * T),
        ),
        (curves.fourier([1, 0.2j], [1, -2]), np.exp(1j * T) + 0.2j * np.exp(-2j * T)),
    ],
)
def test_named_curves_take_arrays(curve, points):
    assert_near(curve(T), points, 1e-14)


@pytest.mark.parametrize("r", [1, 2, 100, 1000])
def test_ellipse_length_and_area(r):
    curve = curves.ellipse(r)
    assert_close(curve.length(), 4 * r * ellipe(1 - 1 / r**2), 1e-14)
    assert_close(curve.area(), np.pi * r, 1e-14)


@pytest.mark.parametrize(
    ("curve", "length", "area"),
    [
        (curves.polygon(L_SHAPE), 8, 3),
        (curves.polygon(np.column_stack([L_SHAPE.real, L_SHAPE.imag])[::-1]), 8, 3),
        (curves.half_disk(2), 4 + 2 * np.pi, 2 * np.pi),
        (curves.stadium(3, 1), 6 + 2 * np.pi, 6 + np.pi),
        (curves.lens(np.pi / 2), np.pi * np.sqrt(2), np.pi - 2),
    ],
)
def test_length_and_area_with_corners(curve, length, area):
    assert_close([curve.length(), curve.area()], [length, area], 1e-14)


def test_a_fine_ripple_is_measured():
    t = np.arange(2**17) * (2 * np.pi / 2**17)
    speed = np.hypot(1 + 1e-4 * np.cos(1024 * t), 0.1024 * np.sin(1024 * t))
    assert_close(curves.star(1e-4, lobes=1024).length(), 2 * np.pi * speed.mean(), 1e-14)


def test_rescaling_composes():
    curve = curves.ellipse(3).with_length(5)
    assert_close([curve.length(), curve.with_area(2).area()], [5, 2], 1e-14)


def test_length_is_differentiable_in_a_batch():
    r = np.array([1.0, 50.0])
    slopes = jax.vmap(jax.grad(lambda r: curves.ellipse(r).length()))(r)
    t = np.arange(2**14)[:, None] * (2 * np.pi / 2**14)
    exact = 2 * np.pi * (r * np.cos(t) ** 2 / np.hypot(np.sin(t), r * np.cos(t))).mean(axis=0)
    assert_close(slopes, exact, 1e-13)


def test_only_params_are_leaves():
    def fn(t, params):
        return params["size"] * jnp.exp(1j * t)

    domain = sx.exterior(sx.Curve(fn, {"size": 2.0}))
    assert jax.tree.leaves(domain) == [2.0]
    assert jax.tree.map(lambda leaf: 2 * leaf, domain).curves[0](0) == 4


def test_a_domain_counts_its_holes():
    domain = sx.interior(curves.rectangle(4, 3), [curves.circle(1), curves.circle(0.25, 1.5)])
    assert_close([domain.length(), domain.area()], [14 + 2.5 * np.pi, 12 - 17 * np.pi / 16], 1e-14)
    assert_close([domain.with_length(3).length(), domain.with_area(2).area()], [3, 2], 1e-14)
    assert_close(domain.with_area(4 * domain.area()).curves[2](0), 3.5, 1e-14)
    assert_close(sx.exterior(*domain.curves[1:]).area(), 17 * np.pi / 16, 1e-14)
    with pytest.raises(sx.GeometryError, match="outer curve first"):
        sx.interior(curves.circle(1), [curves.circle(2)]).with_area(1)


def test_the_area_of_a_domain_is_differentiable():
    def area(r):
        return sx.interior(curves.circle(), [curves.circle(r)]).with_length(2 * np.pi).area()

    assert_close(jax.grad(area)(0.5), -2 * np.pi / 1.5**2, 1e-13)


@pytest.mark.parametrize(
    "curve",
    [
        curves.circle(2, 1j),
        curves.ellipse(3),
        curves.star(0.2, 5),
        curves.kite(),
        curves.five_lobed(),
        curves.peanut(),
        curves.polar([1, 0.1, 0.2, 0, 0.05], [9, 0.1]),
        curves.fourier([0.1, 0, 0, 1, 0.2j], range(-2, 3)),
        curves.fourier([1, 0.2j], [1, -2]),
        curves.polygon(L_SHAPE),
        sx.convex_curve([1, 0.2, 0.3j, 0.5]),
    ],
    ids=repr,
)
def test_written_out_velocities_are_the_derivatives(curve):
    t = T + 0.1
    with using_numpy():
        params = jax.tree.map(np.asarray, curve.params)
        slope = derivative(lambda s: curve.fn(t + s, params), 0, 1e-3)
        assert_near(curve.fn.jet(t, params)[1], slope, 1e-10)


def test_named_curves_pickle():
    for curve in (curves.half_disk(), curves.stadium(), curves.lens(), curves.star(0.1, 3)):
        copy = pickle.loads(pickle.dumps(curve))
        np.testing.assert_array_equal(copy(T), curve(T))


def test_a_weight_that_discards_a_wall_says_so():
    def surface(t, w):
        return jax.numpy.where((t > np.pi) & (t < 1.5 * np.pi), w, 0)

    def tank(width=2):
        return curves.rectangle(width, 1, weights=[0, 0, 1, 0])

    with pytest.warns(UserWarning, match="discards its wall on sides 0, 1, 3.*return 0"):
        replaced = tank().with_weight(lambda t, _: 1.0)
    assert_close(sx.eigenvalues(replaced, 1), 0.55531, 1e-5)
    with pytest.warns(UserWarning, match="discards its wall"):
        jax.make_jaxpr(lambda a: tank(a).with_weight(lambda t, w: w, a))(2.0)
    with pytest.warns(UserWarning, match="discards its wall"):
        curves.circle().with_weight(surface, 1.0).with_weight(lambda t, _: 1.0)
    # These lose no wall, and any warning would fail the test.
    assert_close(sx.eigenvalues(tank().with_weight(surface, 1.0), 1), 1.44066, 1e-5)
    jax.make_jaxpr(lambda a: tank(a).with_weight(surface, 1.0))(2.0)
    tank().with_dirichlet([0, 1, 3]).with_weight(lambda t, _: 1.0)
    curves.rectangle(weights=[1, 2, 3, 4]).with_weight(lambda t, _: 1.0)
