"""What one part of the paper found: its comparisons, tables and figures."""

import csv
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import steklov_jax as sx
from steklov_jax.files.atomic import replacing


class Finding(NamedTuple):
    verdict: str
    statement: str
    found: str


@dataclass
class Report:
    """Writes tables and figures into ``folder`` as they come, and keeps the findings."""

    folder: Path
    image_format: str = "png"
    findings: list[Finding] = field(default_factory=list)
    _sections: list[str] = field(default_factory=list)

    @property
    def mismatches(self) -> int:
        return sum(finding.verdict == "MISMATCH" for finding in self.findings)

    def compare(
        self, what: str, ours: ArrayLike, theirs: ArrayLike, limit: float, *, relative: bool = True
    ) -> None:
        """Every one of our numbers must be within ``limit`` of its counterpart."""
        ours, theirs = np.asarray(ours), np.asarray(theirs)
        if ours.shape != theirs.shape:
            raise ValueError(
                f"{what}: {ours.shape} numbers cannot be compared with {theirs.shape}."
            )
        worst = np.max(np.abs(ours - theirs) / (np.abs(theirs) if relative else 1))
        kind = "relative" if relative else "absolute"
        self.check(
            what,
            worst <= limit,
            f"{ours.size} numbers within {worst:.1e} ({kind}, limit {limit:.0e})",
        )

    def check(self, statement: str, holds: object, found: str) -> None:
        """A statement of the paper, which must hold."""
        self._record(Finding("agrees" if holds else "MISMATCH", statement, found))

    def differ(self, statement: str, refuted: object, found: str) -> None:
        """A statement of the paper that docs/paper.md disputes. The dispute must hold."""
        self._record(Finding("differs" if refuted else "MISMATCH", statement, found))

    def table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Write ``name``.csv, and keep the table for the part's page."""
        cells = [[_cell(value) for value in row] for row in rows]
        with (
            replacing(self.folder / f"{name}.csv") as path,
            path.open("w", newline="", encoding="utf-8") as file,
        ):
            csv.writer(file).writerows([header, *cells])
        self._sections.append(f"## {name}\n\n{_markdown(header, cells)}")

    def figure(self, name: str, drawn: Any) -> None:
        """Write the figure, and keep a link to it for the part's page."""
        file_name = f"{name}.{self.image_format}"
        sx.plot.save(drawn, self.folder / file_name, dpi=150)
        self._sections.append(f"## {name}\n\n![{name}]({file_name})")

    def write(self, part: str, contents: str) -> None:
        """Write ``part``.md, with everything above."""
        findings = _markdown(["verdict", "the paper", "found here"], self.findings)
        with replacing(self.folder / f"{part}.md") as path:
            text = "\n\n".join([f"# {contents}", findings, *self._sections])
            path.write_text(text + "\n", encoding="utf-8")

    def _record(self, finding: Finding) -> None:
        self.findings.append(finding)
        print(f"  {finding.verdict:9}{finding.statement}: {finding.found}", flush=True)


def _cell(value: Any) -> str:
    return f"{value:.14f}" if isinstance(value, float) else str(value)


def _markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(c.replace("|", r"\|") for c in row) + " |" for row in lines)
