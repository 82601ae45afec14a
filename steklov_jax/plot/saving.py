"""Writing a picture or an animation to a file."""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.animation import Animation
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from steklov_jax.files.atomic import replacing, writable
from steklov_jax.plot.canvas import whole_figure

_STILL = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")
_ANIMATED = (".gif",)


def check_path(path: str | os.PathLike[str], *, animated: bool = False) -> None:
    """Raise the error that `save` would for this path, before a long computation."""
    suffixes = _ANIMATED if animated else _STILL
    if Path(path).suffix.lower() not in suffixes:
        raise ValueError(
            f"Cannot write {'an animation' if animated else 'a picture'} to {path}: the name "
            f"must end in {'one of ' * (len(suffixes) > 1)}{', '.join(suffixes)}."
        )
    writable(path)


def save(
    drawn: Axes | np.ndarray | FigureBase | Animation,
    path: str | os.PathLike[str],
    *,
    dpi: float | None = None,
) -> None:
    """Write the whole figure of what a plot function returned, and release it from pyplot.

    The suffix of ``path`` picks the format: .png, .pdf, .svg, .eps, .jpg, .tif or .webp, and .gif
    for an animation. The file is replaced in one step. ``dpi`` is 200 by default, and 100 for an
    animation.
    """
    check_path(path, animated=isinstance(drawn, Animation))
    figure = _figure_of(drawn)
    with replacing(path) as temporary:
        if isinstance(drawn, Animation):
            drawn.save(temporary, writer="pillow", dpi=dpi or 100)
        else:
            figure.savefig(temporary, dpi=dpi or 200, bbox_inches="tight")
    plt.close(figure)


def _figure_of(drawn: object) -> Figure:
    first = drawn.flat[0] if isinstance(drawn, np.ndarray) and drawn.size else drawn
    owner = getattr(first, "_fig", None) if isinstance(first, Animation) else first
    if not isinstance(owner, Axes | FigureBase):
        raise TypeError(
            f"plot.save takes what a plot function returned, not {type(drawn).__name__}. "
            "To keep a result's numbers, use steklov_jax.save."
        )
    return whole_figure(owner)
