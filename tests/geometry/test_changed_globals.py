"""A function that reads a variable gives the shape of now, in every entry point."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from core_helpers import assert_close
from jax import lax

import steklov_jax as sx
from steklov_jax import curves

NOW = {"h": 0.5}
ARCHES = {0.5: 0.42340846, 0.7: 0.52601857, 0.9: 0.59666303}


def base(s, _):
    return 2 * s - 1 + 0j


def arc(s, _):
    return 1 - 2 * s + 4j * NOW["h"] * s * (1 - s)


def switched(t, _):
    """JAX keeps its traces of the branches, too."""
    return lax.switch((t >= np.pi).astype(int), [base, arc], t / np.pi % 1, 0.0)


@pytest.mark.parametrize(
    "curve", [curves.join([base, arc]), sx.Curve(switched, corners=[0, np.pi])], ids=repr
)
def test_a_change_to_one_side(curve):
    for NOW["h"], expected in ARCHES.items():
        assert_close(sx.eigenvalues(curve, 1), expected, 2e-8)
        assert_close(curve.area(), 4 * NOW["h"] / 3, 1e-14)
        assert_close(curve(1.5 * np.pi).imag, NOW["h"], 1e-14)
        slope = 2 * NOW["h"]
        length = 2 + np.hypot(1, slope) + np.arcsinh(slope) / slope
        assert_close(
            [curve.length(), curve.with_length(length).area()], [length, 2 * slope / 3], 1e-14
        )


def disk(t, _):
    return NOW["h"] * jnp.exp(1j * t)


def constant(t, _):
    return NOW["h"]


@pytest.mark.representative
def test_on_either_engine_and_in_each_new_jit(engine):
    for NOW["h"] in (1.0, 2.0):
        curve = sx.Curve(disk).with_weight(constant)
        assert_close(sx.solve(curve, 1, n=16).eigenvalues, NOW["h"] ** -2, 1e-14)
        if engine == "jax":
            fresh = jax.jit(lambda curve: sx.eigenvalues(curve, 1, n=16))
            assert_close(fresh(curve), NOW["h"] ** -2, 1e-14)


def test_an_array_that_is_changed_in_place():
    table = np.ones(3)
    curve = sx.Curve(lambda t, _: jnp.sum(table) * jnp.exp(1j * t))
    for table[1] in (1, 2):
        assert_close(sx.eigenvalues(curve, 1), 1 / table.sum(), 1e-14)


def test_a_jitted_function_and_a_custom_rule():
    @jax.custom_jvp
    def radius(r):
        return r

    radius.defjvp(lambda primals, tangents: (primals[0], NOW["h"] * tangents[0]))
    jitted, custom = jax.jit(disk), lambda t, r: radius(r) * jnp.exp(1j * t)
    for NOW["h"] in (1.0, 2.0):
        assert_close(sx.Curve(jitted).length(), 2 * np.pi * NOW["h"], 1e-14)
        slope = jax.grad(lambda r: sx.Curve(custom, r).length())(1.0)
        assert_close(slope, 2 * np.pi * NOW["h"], 1e-14)


def bumped(r):
    """The bump lies between all of 61 equally spaced values of t."""

    def weight(t, _):
        return 1 + NOW["h"] * jnp.exp((jnp.cos(t - 0.0908) - 1) * 4e4)

    return curves.ellipse(r).with_weight(weight)


def test_sweeps_and_their_checkpoints(engine, tmp_path):
    NOW["h"] = 0.0
    sx.sweep(bumped, [1.0], 1, n=32, checkpoint=tmp_path / "old.npz")
    NOW["h"] = 1.0
    with pytest.raises(ValueError, match="differs in its family"):
        sx.sweep(bumped, [1.0], 1, n=32, checkpoint=tmp_path / "old.npz")
    assert not sx.sweep(bumped, [1.0], 1, n=32).converged.any()


def test_crossings_and_clusters():
    def family(r):
        return sx.Curve(lambda t, r: jnp.cos(t) + 1j * NOW["h"] * r * jnp.sin(t), r)

    for NOW["h"] in (1.0, 1.1):
        assert_close(
            sx.find_crossing(family, 2, (1.5, 2.5)).parameter * NOW["h"], 1.983873708372, 1e-11
        )
        assert_close(np.diag(sx.cluster_matrix(sx.Curve(disk), (1, 2))), 1 / NOW["h"], 1e-14)


def test_whole_numbers_and_labels_as_parameters():
    def fn(t, params):
        assert params["kind"] == "disk"
        return jnp.array([1.0, 2.0, 4.0])[params["index"]] * jnp.exp(1j * t)

    assert_close(sx.eigenvalues(sx.Curve(fn, {"index": 2, "kind": "disk"}), 1), 0.25, 1e-14)


SINGLE = np.float32(1.3)


@pytest.mark.parametrize(
    "call",
    [
        lambda: curves.ellipse(SINGLE),
        lambda: curves.polygon(np.complex64([0, 1.3, 1j])),
        lambda: sx.solve(sx.Curve(lambda t, r: r * jnp.exp(1j * t), SINGLE)),
        lambda: sx.solve(curves.circle().with_weight(lambda t, w: w, jnp.float32(1.3))),
        lambda: sx.Curve(lambda t, _: jnp.sum(np.full(2, SINGLE)) * jnp.exp(1j * t)).length(),
        lambda: sx.Curve(lambda t, _: SINGLE * jnp.exp(1j * t)).length(),
        lambda: sx.Curve(disk, corners=[SINGLE]),
        lambda: curves.circle().with_length(SINGLE),
        lambda: sx.parse_formula("r = a", {"a": SINGLE}),
        lambda: jax.grad(lambda r: curves.circle(r).length())(SINGLE),
        lambda: sx.cluster_slopes(curves.ellipse, SINGLE, (1, 1)),
    ],
)
def test_single_precision_is_pointed_out(call):
    with pytest.warns(sx.ConvergenceWarning, match="float32|complex64") as caught:
        call()
    assert caught[0].filename == __file__
    assert {warning.category for warning in caught} == {sx.PrecisionWarning}


def test_single_precision_is_pointed_out_once_for_each_call():
    holes = [sx.Curve(lambda t, c: c + jnp.exp(1j * t), SINGLE * 3 * j) for j in range(3)]
    with pytest.warns(sx.PrecisionWarning) as caught:
        [sx.solve(sx.exterior(*holes), 1, tol=1e-6) for _ in range(2)]
    assert len(caught) == 2
    with pytest.warns(sx.PrecisionWarning) as caught:
        sx.sweep(lambda r: curves.circle(r, SINGLE), [1, 2, 3], 1)
    assert len(caught) == 1


@pytest.mark.parametrize("radius", [1 + 2**-20, 1 - 2**-21, 3 + 2**-19])
def test_an_exact_binary_constant_is_not_single_precision(radius):
    assert_close(
        sx.Curve(lambda t, _: radius * jnp.exp(1j * t)).length(), 2 * np.pi * radius, 1e-14
    )
