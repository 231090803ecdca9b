"""Keeps users' names and paths as text, and writes numbers one way."""


def printable(text: str) -> str:
    """Spells out control characters, and the bytes of a path that are not UTF-8."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def inert(cell: object) -> object:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def tenths(value: float | None) -> str:
    """Never rounds something to nothing, or nearly all to all."""
    if value is None:
        return "-"
    if 0 < value < 0.05:
        return "<0.1"
    return ">99.9" if 99.95 <= value < 100 else f"{value:.1f}"
