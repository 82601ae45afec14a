"""Error against time on one ellipse, for this solver and its peers."""

from functools import partial
from importlib.util import find_spec
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

import steklov_jax as sx
from scripts import baseline
from scripts.bench.solves import BASELINE, jitted
from scripts.bench.timing import Work, medians, relative_error, with_best_threads
from steklov_jax.files.atomic import replacing

_RATIO = 2.0
_SIZES = (16, 24, 32, 40, 48, 64)


def draw(path: Path) -> None:
    def peer(n: int) -> Work:
        return with_best_threads(lambda: baseline.eigenvalues(*baseline.ellipse(_RATIO, n), 10))

    lines = {
        "steklov_jax, n = 16…64": [jitted(sx.curves.ellipse, _RATIO, 10, n) for n in _SIZES],
        f"{BASELINE}, n = 16…64": [peer(n) for n in _SIZES],
    }
    if find_spec("ngsolve"):
        from scripts import fem

        orders = range(4, fem.BEST_ORDER + 3, 2)
        lines[f"NGSolve, order 4…{orders[-1]}"] = [
            with_best_threads(partial(fem.ellipse_eigenvalues, _RATIO, order=p)) for p in orders
        ]
    times = medians(
        {f"{name}{j}": w for name, works in lines.items() for j, w in enumerate(works)}, 3
    )
    exact = sx.eigenvalues(sx.curves.ellipse(_RATIO), n=256)

    figure = Figure(figsize=(6, 4), layout="constrained")
    ax = figure.subplots()
    for (name, works), marker in zip(lines.items(), "os^", strict=False):
        errors = [relative_error(work(), exact) for work in works]
        ax.loglog(
            [1e3 * times[f"{name}{j}"] for j in range(len(works))],
            errors,
            marker=marker,
            label=name,
        )
    ax.axhline(1e-12, color="0.6", linestyle=":", zorder=0)
    ax.set(xlabel="time (ms)", ylabel=r"largest relative error of $\lambda_1,\ldots,\lambda_{10}$")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_title("Ellipse of ratio 2")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=130)
