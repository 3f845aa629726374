"""Where the numbers and the labels of a matrix stand in its table."""

from __future__ import annotations

from typing import NamedTuple

from ocp.scenario.parsing.places import shown
from ocp.scenario.tables.cells import Grid, Row
from ocp.scenario.tables.labels import Labels
from ocp.scenario.tables.marks import is_value
from ocp.scenario.tables.numerals import is_number
from ocp.scenario.tables.table import TITLE_ROWS, fit, header_form, headers_listed, likely_header, without_notes


class Layout(NamedTuple):
    top: Row  # the header, or else the first row of numbers
    rows: list[Row]
    columns: list[int]
    row_labels: list[str] | None = None  # None in a bare matrix, which follows the order of the regions
    column_labels: list[str] | None = None


def find_layout(grid: Grid, labels: Labels, notices: list[str]) -> Layout:
    """A matrix with labels on one side only has the same order on the other."""
    rows = without_notes(grid, grid.rows, notices, wide=len(labels) > 1)
    first = next((number for number, row in enumerate(rows[:TITLE_ROWS]) if _mostly_numbers(row)), 0)
    titles, body = rows[:first], rows[first:]
    # Ids such as 1 and 2 look like entries, so the shapes that need no header are tried first.
    headed = any(row.filled > 1 and labels.count(row.cells) for row in titles)
    if not headed and (layout := _headless(grid, titles, body, labels)):
        return layout
    scores = [_header_score(row, labels) for row in rows[:TITLE_ROWS]]
    start, header = scores.index(max(scores)), likely_header(grid)
    # A row with one name and some numbers is data, if a full row of words stands above it.
    below_header = header is not None and header.line < rows[start].line and any(map(is_number, rows[start].cells))
    if max(scores) > 1 or (max(scores) and (not below_header or is_number(labels.names[0]))):
        return _with_header(grid, rows[start], rows[start + 1 :], labels, notices)
    if header and header.filled > 1 and header is not body[-1]:
        raise grid.place(header).error(
            f"the headers {headers_listed(header)} name neither the regions nor an origin and a destination. "
            "Give the columns of a long table in travel.columns, or label a matrix with the regions' names."
        )
    for row in body:
        _complete(grid, row, len(body[0].cells))
    raise grid.place(body[0]).error(
        f"{len(body)} rows of {_width(body[0]) - _margin(body)} cells, under no known name, do not fit {len(labels)} "
        "regions. Label the rows and columns, or head a long table origin, destination and travelers."
    )


def _mostly_numbers(row: Row) -> bool:
    """Whether all but a label are numbers. A title such as "Commuters 2018" has too few."""
    cells = [cell for cell in row.cells if cell][:20]
    return sum(map(is_value if len(cells) > 1 else is_number, cells)) >= max(len(cells) - 1, min(len(row.cells), 2))


def _width(row: Row) -> int:
    """The cells up to the last that is filled."""
    return next(end for end in range(len(row.cells), 0, -1) if row.cells[end - 1])


def _margin(rows: list[Row]) -> int:
    """The empty columns on the left."""
    return min(next(column for column, cell in enumerate(row.cells) if cell) for row in rows)


def _complete(grid: Grid, row: Row, width: int) -> Row:
    """In text, a short row has lost a cell, and nothing tells which."""
    if len(row.cells) < width and grid.delimiter is not None:
        raise grid.place(row).error(f"this row ends after cell {len(row.cells)} of {width}. Fill in the rest.")
    return fit(grid, row, width)


def _headless(grid: Grid, titles: list[Row], rows: list[Row], labels: Labels) -> Layout | None:
    """A bare matrix, or one with labels on its rows alone."""
    size, margin, width = len(labels), _margin(rows), max(map(_width, rows))
    if len(rows) != size or width - margin not in (size, size + 1):
        return None
    side = [row.cells[margin] if len(row.cells) > margin else "" for row in rows]
    labelled = width - margin > size
    if not (labels.count(side) >= size / 2 if labelled else _is_bare(rows[0], side, labels)):
        return None
    _refuse_long(grid, rows, labels)
    if titles and size > 1 and _stands_as_header(grid, titles[-1], rows[0], size):
        raise grid.place(titles[-1]).error(
            f"these headers are not the regions' names: {headers_listed(titles[-1])}. Correct or remove them."
        )
    rows = [_complete(grid, row, width) for row in rows]
    names = side if labelled else None
    return Layout(rows[0], rows, list(range(width - size, width)), names, names)


def _stands_as_header(grid: Grid, title: Row, below: Row, size: int) -> bool:
    # Where spaces part the cells, any title can have this many, so an empty line tells it from a header.
    return title.filled in (size, size + 1) and (grid.delimiter != " " or title.line + 1 == below.line)


def _is_bare(top: Row, side: list[str], labels: Labels) -> bool:
    """Whether a square of the right size is all entries. With numeric ids it may be a labelled one, cut short."""
    if not is_number(side[0]) and labels.count(side[1:]):
        return False
    ids_only = len(labels) > 2 and labels.count(top.cells) == len(labels) and "0" not in top.cells
    return not ids_only and sum(is_value(cell) or not cell for cell in side) >= len(side) / 2


def _header_score(row: Row, labels: Labels) -> int:
    """The regions that a row names, if it can be a header. Entries may equal ids, but entries repeat."""
    known, cells = labels.count(row.cells), [cell for cell in row.cells if cell]
    numbers = sum(is_number(cell) for cell in cells if cell not in labels) if known else 0
    return known if known > numbers or (row.cells[0] not in labels and len(set(cells)) == len(cells)) else 0


def _with_header(grid: Grid, header: Row, rows: list[Row], labels: Labels, notices: list[str]) -> Layout:
    if not rows:
        raise grid.place(header).error("there are no rows below this header. Add them.")
    _refuse_long(grid, [header, *rows], labels)
    # R leaves the corner out, and so does a table set out with spaces.
    overhang = min(len(row.cells) for row in rows) > len(header.cells)
    firsts, lasts = (labels.count(row.cells[end] for row in rows) for end in (0, -1))
    if overhang and header.cells[0] in labels and firsts >= lasts:
        header = Row(header.line, ["", *header.cells])
    width = max(map(_width, (header, *rows)))
    if grid.delimiter is not None:  # in text, a cell beyond the header is a cell cut in two
        width = min(width, len(header.cells))
    header, rows = fit(grid, header, width), [_complete(grid, row, width) for row in rows]
    side = _label_column(header, rows, labels)
    columns = _number_columns(grid, header, rows, side, labels, notices)
    tops = [header.cells[column] for column in columns]
    if side is None:
        if len(rows) != len(tops):
            raise grid.place(header).error(f"{len(tops)} columns but {len(rows)} rows. Start each row with its name.")
        return Layout(header, rows, columns, tops, tops)
    if header_form(header.cells[side]).split("_")[0] in ("destination", "dest", "to"):
        raise grid.place(header).error("the rows are headed as destinations. Transpose it, so that a row is a home.")
    return Layout(header, rows, columns, [row.cells[side] for row in rows], tops)


def _label_column(header: Row, rows: list[Row], labels: Labels) -> int | None:
    """The column that names the most regions, or else a first column that is not headed by one."""
    corner_is_name = header.cells[0] in header.cells[1:]  # as in: home, home, abroad
    others = [c for c, cell in enumerate(header.cells) if cell not in labels or (c == 0 and corner_is_name)]
    counts = {column: labels.count(row.cells[column] for row in rows[:500]) for column in others}
    if any(counts.values()):
        return max(counts, key=counts.__getitem__)
    return 0 if 0 in counts and any(row.cells[0] for row in rows) else None


def _number_columns(
    grid: Grid, header: Row, rows: list[Row], side: int | None, labels: Labels, notices: list[str]
) -> list[int]:
    """The columns that are headed by a region or hold numbers. Codes before the labels, and text, are left out."""
    named = [column for column, cell in enumerate(header.cells) if cell in labels and column != side]
    start = side if side is not None and side < min(named, default=0) else 0
    columns = []
    for column, top in enumerate(header.cells):
        if column == side:
            continue
        if top in labels or (column >= start and any(is_number(row.cells[column]) for row in rows)):
            columns.append(column)
        elif any(row.cells[column] for row in rows):
            notices.append(grid.place(header).says(f"column {column + 1}, headed by {shown(top)}, is ignored."))
    return columns


def _names_regions(cells: list[str], labels: Labels) -> bool:
    """Whether a column holds names of regions. A few may be unknown, but not if the names are numbers."""
    known = [cell for cell in cells if cell in labels]
    return len(known) == len(cells) or (len(known) > max(len(cells) / 2, 2) and not any(map(is_value, known)))


def _refuse_long(grid: Grid, rows: list[Row], labels: Labels) -> None:
    """Two columns of names make a long table, whose direction only a header can tell."""
    sample = rows[:200]
    columns = [[row.cells[column] for row in sample] for column in range(min(10, *(len(row.cells) for row in sample)))]
    named = [cells for cells in columns if _names_regions(cells, labels)]
    # In a small square of numbers, entries can equal ids by chance.
    by_chance = len(rows) == len(labels) == len(columns) and all(is_number(cells[0]) for cells in columns)
    if len(named) >= 2 and not by_chance:
        header = likely_header(grid) or grid.rows[0]
        raise grid.place(header).error(
            f"this lists pairs of regions, but no header says which is the home, among {headers_listed(header)}. "
            "Head the columns origin, destination and travelers, or give their headers in travel.columns."
        )
