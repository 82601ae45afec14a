"""What XLA makes of a solve: the curve is evaluated at its nodes, and not at each pair of them."""

import re

import jax
import numpy as np
import pytest
from core_helpers import egg

import steklov_jax as sx
from steklov_jax import curves
from steklov_jax.backends.arrays import materialised


def sines_in_matrices(fn):
    """The compiled loops that fill a large square matrix and take sines of a vector for it."""
    text = jax.jit(fn).lower(1.5).compile().as_text()
    loops = [part for part in text.split("\n\n") if part.lstrip().startswith("%fused")]
    filling = [loop for loop in loops if re.search(r"\[(\d{3}),\1\]", loop)]
    assert filling
    return [loop for loop in filling if re.search(r"f64\[\d{3}\]\S* (co)?sine\(", loop)]


def test_materialising_changes_no_bit_of_a_value_or_its_derivative():
    generator = np.random.default_rng(0)
    parts = generator.normal(size=(4, 200)) * 10.0 ** generator.integers(-300, 300, (4, 200))
    pair = tuple(parts[:2] + 1j * parts[2:])
    found = jax.jit(lambda z, dz: jax.jvp(materialised, (z,), (dz,)))(*pair)
    np.testing.assert_array_equal(found, pair)


@pytest.mark.parametrize(
    "fn",
    [
        pytest.param(lambda r: sx.eigenvalues(curves.ellipse(r), n=128), id="eigenvalues"),
        pytest.param(
            jax.jacfwd(lambda r: sx.solve(sx.Curve(egg, r), n=128).traces),
            marks=pytest.mark.slow,
            id="derivatives of traces",
        ),
    ],
)
def test_no_kernel_evaluates_the_curve(fn):
    assert not sines_in_matrices(fn)
