"""Draw the pictures of the README and of the guides: python -m scripts.pictures [PAGE ...].

A guide opens with the picture that its first example saves.
"""

import contextlib
import re
import runpy
import shlex
import sys
import tempfile
from pathlib import Path

import jax
from matplotlib.figure import Figure
from PIL import Image

import steklov_jax as sx
from steklov_jax import cli
from steklov_jax.files.atomic import replacing

DOCS = Path(__file__).resolve().parents[1] / "docs"


def of_guide(page: Path) -> None:
    text = page.read_text(encoding="utf-8")
    example = re.search(r"^```(python|console)\n(.*?)^```", text, re.S | re.M)
    names = re.findall(r"\]\(images/(.*?)\)", text)
    if not example or not (names := [name for name in names if name in example[2]]):
        return
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if example[1] == "python":
            Path("example.py").write_text(example[2], encoding="utf-8")
            runpy.run_path("example.py")
        for line in re.findall(r"^\$ steklov (.*)", example[2], re.M):
            cli.main(shlex.split(line, comments=True))
        for name in names:
            with Image.open(name) as image, replacing(DOCS / "images" / name) as target:
                small = image.convert("RGB").resize([3 * size // 5 for size in image.size])
                small.save(target, "png", optimize=True)


def of_readme() -> None:
    curves = sx.curves
    holed = sx.interior(
        curves.circle(), [curves.circle(0.3, 0.4 + 0.2j), curves.circle(0.2, -0.4 - 0.3j)]
    )
    l_shape = curves.polygon([0, 2, 2 + 1j, 1 + 1j, 1 + 2j, 2j])
    panels = [
        ("inside", curves.kite(), 7, 192, (-1.7, 2.0, -1.85, 1.85)),
        ("outside", sx.exterior(curves.kite()), 5, 192, (-2.8, 3.0, -2.9, 2.9)),
        ("holes", holed, 6, 96, (-1.1, 1.1, -1.1, 1.1)),
        ("corners", l_shape, 7, 480, (-0.15, 2.15, -0.15, 2.15)),
    ]
    figure = Figure(figsize=(9.6, 2.75), layout="constrained")
    for ax, (name, domain, mode, n, window) in zip(figure.subplots(1, 4), panels, strict=True):
        spectrum = sx.solve(domain, k=8, n=n, tol=1e-6)
        sx.plot.modes(spectrum, mode, ax=ax, window=window, colorbar=False)
        ax.set_title(f"{name}, {ax.get_title()}")
        ax.set_axis_off()
    sx.plot.save(figure, DOCS / "images" / "modes.png", dpi=130)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for path in map(Path, sys.argv[1:] or sorted(DOCS.glob("*.md"))):
        of_guide(path)
    if not sys.argv[1:]:
        of_readme()
