"""Run the notebooks and store their outputs: python -m scripts.notebooks [FILE ...]."""

import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from steklov_jax.files.atomic import replacing

ROOT = Path(__file__).resolve().parents[1]


def execute(path: Path) -> nbformat.NotebookNode:
    """The notebook with fresh outputs from this checkout, run in an empty folder."""
    notebook = nbformat.read(path, as_version=4)
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    search_path = filter(None, [str(ROOT), environment.get("PYTHONPATH")])
    environment["PYTHONPATH"] = os.pathsep.join(search_path)
    client = NotebookClient(
        notebook, timeout=600, record_timing=False, store_widget_state=False, coalesce_streams=True
    )
    # Mimicking an Output widget means messaging the kernel in mid-cell, which can stall it.
    # Without that, a slider's first picture, or its error, is an ordinary output.
    client.widget_registry = {}
    with tempfile.TemporaryDirectory() as folder:
        return client.execute(cwd=folder, env=environment)


def main(names: list[str]) -> None:
    for path in map(Path, names or sorted(ROOT.glob("notebooks/*.ipynb"))):
        notebook = execute(path)
        with replacing(path) as temporary:
            nbformat.write(notebook, temporary)
        print(f"{path.name}: {path.stat().st_size / 1e3:.0f} kB", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
