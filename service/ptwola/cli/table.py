"""Rows of values as aligned text."""

from collections.abc import Mapping, Sequence


def format_table(rows: Sequence[Mapping[str, object]]) -> str:
    """The keys head the columns. Numbers are aligned right, words left, and None is a dash."""
    columns = []
    for name in rows[0]:
        cells = [_cell(row[name]) for row in rows]
        align = str.ljust if any(character.isalpha() for character in cells[0]) else str.rjust
        width = max(map(len, [name, *cells]))
        columns.append([align(cell, width) for cell in [name, *cells]])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def _cell(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:.2f}" if isinstance(value, float) else str(value)
