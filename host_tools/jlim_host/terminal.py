"""What commands print: JSON, aligned tables and a progress bar."""

import json
import sys
import time
from collections.abc import Collection, Sequence


def print_json(value: object) -> None:
    """Prints one line of strict JSON. Callers turn NaN and infinity into None first."""
    print(json.dumps(value, allow_nan=False))


def table(rows: Sequence[Sequence[object]], right: Collection[int] = ()) -> str:
    """Aligned columns, the first row being the heading. Columns numbered in `right` align right."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(len(cell) for cell in column) for column in zip(*cells, strict=True)]
    lines = [
        "  ".join(cell.rjust(widths[i]) if i in right else cell.ljust(widths[i]) for i, cell in enumerate(row))
        for row in cells
    ]
    return "\n".join(line.rstrip() for line in lines)


class Progress:
    """A bar on stderr: redrawn in place on a terminal, and drawn once, left to right, in a log."""

    _WIDTH = 40

    def __init__(self, label: str, *, enabled: bool = True) -> None:
        self._label = label
        self._enabled = enabled
        self._terminal = sys.stderr.isatty()
        self._filled = -1
        self._due_s = 0.0

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        if self._filled < 0:
            return
        if error_type is None:
            self._draw(1.0)
        print("" if self._terminal or error_type else "] 100%", file=sys.stderr)

    @property
    def is_due(self) -> bool:
        """Whether `update` would draw now. Ask first where the fraction takes time to find."""
        return self._enabled and time.monotonic() >= self._due_s

    def update(self, fraction: float) -> None:
        if self.is_due:
            self._due_s = time.monotonic() + 0.1
            self._draw(min(max(fraction, 0.0), 1.0))

    def _draw(self, fraction: float) -> None:
        filled = max(int(fraction * self._WIDTH), self._filled)
        if self._terminal:
            text = f"\r{self._label} [{'#' * filled:{self._WIDTH}}] {fraction:4.0%}"
        elif self._filled < 0:
            text = f"{self._label} [{'#' * filled}"
        else:
            text = "#" * (filled - self._filled)
        self._filled = filled
        print(text, end="", file=sys.stderr, flush=True)
