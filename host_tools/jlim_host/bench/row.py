"""One measurement, its baseline, and whether it meets its target."""

from typing import Any, Literal, NamedTuple


class Target(NamedTuple):
    """What a measurement must reach: a speed-up, a ratio or an excess over its baseline, or a plain limit."""

    kind: Literal["faster", "times", "more", "under"]
    limit: float


class Row(NamedTuple):
    """One line of `jlim bench`."""

    work: str
    unit: str
    value: float | None  # None if it could not be measured; `note` then says why
    baseline_name: str = ""
    baseline: float | None = None
    target: Target | None = None
    note: str = ""

    @property
    def figure(self) -> float | None:
        """The number that the target limits."""
        if self.value is None or self.baseline is None or self.target is None:
            return None
        match self.target.kind:
            case "faster":
                return self.baseline / self.value
            case "times":
                return self.value / self.baseline
            case "more":
                return self.value - self.baseline
            case "under":
                return self.value

    @property
    def met(self) -> bool | None:
        if self.target is None or (figure := self.figure) is None:
            return None
        return figure >= self.target.limit if self.target.kind == "faster" else figure <= self.target.limit

    def record(self) -> dict[str, Any]:
        target = self.target._asdict() if self.target else None
        return self._asdict() | {"target": target, "figure": self.figure, "met": self.met}

    def cells(self) -> tuple[str, ...]:
        """The table's cells: the work, jlim's value, the baseline, its name, the result, the target and the verdict."""
        cells = self.work, self._amount(self.value), self._amount(self.baseline), self.baseline_name
        if self.target is None:
            return *cells, "", "", ""
        form = {"faster": "{}x faster", "times": "{}x", "more": f"{{}} {self.unit} more", "under": f"{{}} {self.unit}"}
        result = "" if self.figure is None else form[self.target.kind].format(_digits(self.figure))
        limit = form[self.target.kind].format(f"{self.target.limit:g}")
        verdict = {True: "met", False: "MISSED", None: "not measured"}[self.met]
        return *cells, result, limit if self.target.kind == "faster" else f"at most {limit}", verdict

    def _amount(self, value: float | None) -> str:
        return "" if value is None else f"{_digits(value)} {self.unit}"


def _digits(value: float) -> str:
    return f"{value:.3g}" if abs(value) < 100 else f"{value:,.0f}"
