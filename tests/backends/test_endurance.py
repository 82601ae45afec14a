"""A process can solve for ever. Each test has its own, so that nothing else is counted."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs Linux"),
]

PROGRAM = """
import gc, json, pathlib, jax
jax.config.update("jax_enable_x64", True)
import jax.numpy as jnp, numpy as np, steklov_jax as sx
from steklov_jax.backends import programs
random, usage = np.random.default_rng(0), []
{setup}
for index in range({count}):
    assert np.isfinite({call}).all()
    if index + 1 in ({count} // 2, {count}):
        gc.collect()
        maps = pathlib.Path("/proc/self/maps").read_text().count("\\n")
        pages = int(pathlib.Path("/proc/self/statm").read_text().split()[1])
        usage.append((maps, pages * 4096e-6))
print(json.dumps(usage))
"""

POLYGON = """
def polygon(index):
    sides = 3 + index % 13
    radii = 1 + 0.2 * random.random(sides)
    curve = sx.curves.polygon(radii * np.exp(2j * np.pi * np.arange(sides) / sides))
    return sx.solve(curve, 1 + index % 11, n=8 * sides + 2 * (index % 47), tol=1e3).eigenvalues
"""


@pytest.mark.parametrize(
    ("setup", "call", "count"),
    [
        pytest.param(POLYGON, "polygon(index)", 2000, id="polygons, grids and k"),
        pytest.param(
            "",
            "sx.solve(sx.Curve(lambda t, _: (1 + index // 3) * jnp.exp(1j * t)), 2).eigenvalues",
            500,
            id="fresh lambdas",
        ),
        pytest.param(
            "programs._jitted = programs.Store(2)\nforced = sx.engine('jax')\nforced.__enter__()",
            "sx.eigenvalues(sx.curves.kite(), 1, n=16 + 2 * index)",
            8,
            id="compiled grids",
        ),
    ],
)
def test_memory_and_maps_stay_bounded(setup, call, count):
    code = PROGRAM.format(setup=setup, call=call, count=count)
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    (maps, megabytes), (later_maps, later_megabytes) = json.loads(done.stdout)
    print(done.stdout)
    assert later_maps < maps + 200
    assert later_megabytes < megabytes + 60
