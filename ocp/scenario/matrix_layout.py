"""Where the numbers and the labels of a matrix stand in its table."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from ocp.scenario.cells import Grid, Row
from ocp.scenario.numerals import is_number
from ocp.scenario.places import shown
from ocp.scenario.shapes import as_name
from ocp.scenario.tables import TITLE_ROWS, fit, header_form, without_notes


class Layout(NamedTuple):
    top: Row  # the header, or else the first row of numbers
    rows: list[Row]
    columns: list[int]
    row_labels: list[str] | None = None  # None in a bare matrix, which follows the order of the regions
    column_labels: list[str] | None = None


def find_layout(grid: Grid, names: Collection[str], notices: list[str]) -> Layout:
    """A matrix with labels on one side only has the same order on the other."""
    rows = without_notes(grid, grid.rows, notices, wide=len(names) > 1) or grid.rows
    first = next((number for number, row in enumerate(rows[:TITLE_ROWS]) if _mostly_numbers(row)), 0)
    if _is_bare(rows[first:], len(names)) and not any(_count_names(row, names) > 1 for row in rows[:first]):
        return _bare(grid, rows[first:], rows[:first], len(names))
    for number, row in enumerate(rows[:TITLE_ROWS]):
        if _is_header(row, names):
            return _with_header(grid, row, rows[number + 1 :], names, notices)
    return _without_header(grid, rows[first:], names)


def _mostly_numbers(row: Row) -> bool:
    cells = [cell for cell in row.cells[:20] if cell]
    return sum(map(is_number, cells)) >= max(len(cells) - 1, min(len(row.cells), 2), 1)


def _count_names(row: Row, names: Collection[str]) -> int:
    return len({as_name(cell) for cell in row.cells}.intersection(names))


def _width(row: Row) -> int:
    """The cells up to the last that is filled."""
    return next(end for end in range(len(row.cells), 0, -1) if row.cells[end - 1])


def _margin(rows: list[Row]) -> int:
    """The empty columns on the left."""
    return min(next(column for column, cell in enumerate(row.cells) if cell) for row in rows)


def _is_bare(rows: list[Row], size: int) -> bool:
    margin = _margin(rows)
    square = len(rows) == size and max(map(_width, rows)) == margin + size
    # An empty corner beside numeric ids is a matrix with labels, one region short.
    return square and rows[0].filled == size and all(map(is_number, rows[0].cells[margin + 1 : margin + size]))


def _bare(grid: Grid, rows: list[Row], above: list[Row], size: int) -> Layout:
    margin = _margin(rows)
    if above and above[-1].filled == size > 1 and grid.delimiter != " " and above[-1].line + 1 == rows[0].line:
        raise grid.place(above[-1]).error("these headers are not the regions' names. Correct or remove them.")
    return Layout(rows[0], [_complete(grid, row, margin + size) for row in rows], list(range(margin, margin + size)))


def _complete(grid: Grid, row: Row, width: int) -> Row:
    if len(row.cells) < width and grid.delimiter is not None:
        raise grid.place(row).error(f"this row has {len(row.cells)} cells where {width} belong. Fill in the rest.")
    return fit(grid, row, width)


def _is_header(row: Row, names: Collection[str]) -> bool:
    """Whether the cells after the first are labels. Ids can look like numbers, but numbers repeat and are seldom ids."""
    labels = [as_name(cell) for cell in row.cells[1:] if cell]
    known = sum(label in names for label in labels)
    others = sum(is_number(label) for label in labels if label not in names)
    if grid_words := [label for label in labels if label in names and not is_number(label)]:
        return len(grid_words) >= others or known > others
    return known > 0 and len(set(labels)) == len(labels) and (known > others or as_name(row.cells[0]) not in names)


def _with_header(grid: Grid, header: Row, rows: list[Row], names: Collection[str], notices: list[str]) -> Layout:
    if not rows:
        raise grid.place(header).error("there are no rows below this header. Add them.")
    _refuse_long(grid, [header, *rows], names)
    width = _width(header)
    if max(map(_width, rows)) == width + 1 and as_name(header.cells[0]) in names:  # R and spaces leave out the corner
        header, width = Row(header.line, ["", *header.cells]), width + 1
    rows = [_complete(grid, row, max(width, len(header.cells))) for row in rows]
    start = next(column for column, cell in enumerate(header.cells) if as_name(cell) in names)
    side = max(range(start), key=lambda c: sum(as_name(row.cells[c]) in names for row in rows), default=None)
    if side is not None and not any(row.cells[side] for row in rows):
        side = None
    columns = _number_columns(grid, header, rows, 0 if side is None else side + 1, names, notices)
    labels = [header.cells[column] for column in columns]
    if side is None:
        if len(rows) != len(labels):
            raise grid.place(header).error(f"{len(labels)} columns but {len(rows)} rows. Start each row with its name.")
        return Layout(header, rows, columns, labels, labels)
    if header_form(header.cells[side]).split("_")[0] in ("destination", "dest", "to"):
        raise grid.place(header).error("the rows are headed as destinations. Transpose it, so that a row is a home.")
    return Layout(header, rows, columns, [row.cells[side] for row in rows], labels)


def _number_columns(
    grid: Grid, header: Row, rows: list[Row], start: int, names: Collection[str], notices: list[str]
) -> list[int]:
    """The columns that have a region's name or hold numbers. Those with other text are left out."""
    columns = []
    for column, label in enumerate(header.cells[start:], start):
        if as_name(label) in names or any(is_number(row.cells[column]) for row in rows):
            columns.append(column)
        elif any(row.cells[column] for row in rows):
            notices.append(
                grid.place(header).says(f"column {column + 1}, {shown(label)}, has no numbers and is ignored.")
            )
    return columns


def _refuse_long(grid: Grid, rows: list[Row], names: Collection[str]) -> None:
    """Two columns of names make a long table, whose direction only a header can tell."""
    sample = rows[:200]
    width = min(10, *(len(row.cells) for row in sample))
    named = [column for column in range(width) if all(as_name(row.cells[column]) in names for row in sample)]
    if len(named) >= 2:
        raise grid.place(grid.rows[0]).error(
            "this lists pairs of regions, but no header says which is the home. "
            "Head the columns origin, destination and travelers, or give their headers in travel.columns."
        )


def _without_header(grid: Grid, rows: list[Row], names: Collection[str]) -> Layout:
    margin, width = _margin(rows), max(map(_width, rows))
    labels = [row.cells[margin] if margin < len(row.cells) else "" for row in rows]
    if width - margin == len(rows) + 1 and any(as_name(label) in names for label in labels):
        return Layout(
            rows[0], [_complete(grid, row, width) for row in rows], [*range(margin + 1, width)], labels, labels
        )
    size = len(names)
    if len(rows) == size and _width(rows[0]) == margin + size or width == margin + size == margin + len(rows):
        return _bare(grid, rows, [], size)
    raise grid.place(rows[0]).error(
        f"{len(rows)} rows of {width - margin} cells, with no known names as labels, do not fit {size} regions. "
        "Label the rows and columns, or head a long table origin, destination and travelers."
    )
