"""Makes users' names and paths safe to show, and formats the report's percentages."""


def printable(text: str) -> str:
    """Spells out control characters, and the bytes of a path that are not UTF-8."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def inert(cell: object) -> object:
    """Puts an apostrophe before a cell that starts like a formula, which a spreadsheet would otherwise run."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def tenths(value: float | None) -> str:
    """Formats to one decimal place, but never rounds a small share to 0.0 or a large one to 100.0."""
    if value is None:
        return "-"
    if 0 < value < 0.05:
        return "<0.1"
    return ">99.9" if 99.95 <= value < 100 else f"{value:.1f}"
