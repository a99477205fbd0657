"""Delimited text, read in blocks: the one place that turns lines into columns of numbers."""

import csv
import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, islice, repeat
from pathlib import Path

import numpy as np

from hccid.compiled.records import Floats, Ints
from hccid.errors import InputError
from hccid.files import dialect
from hccid.files.heading import Column, find_heading, name_key
from hccid.files.text import open_text, shorten

_HEAD_LINES = 2000
_HEAD_CHARACTERS = 500_000
_BLOCK_ROWS = 20_000
_BLOCK_CELLS = 200_000
_LISTED_COLUMNS = 40
_FIXED_FORMAT_ROWS = 20


@dataclass(frozen=True)
class Block:
    """Consecutive rows: their line numbers, and their cells in one list, row after row."""

    path: Path
    decimal_mark: str
    lines: Ints
    cells: list[str]

    def __len__(self) -> int:
        return len(self.lines)

    def text(self, column: Column) -> list[str]:
        """A column's cells, which may have spaces around them."""
        return self.cells[column.place :: len(self.cells) // len(self)]

    def numbers(self, column: Column) -> Floats:
        """A column's values: NaN for an empty cell, and an error for text or infinity."""
        cells = self.text(column)
        joined = "\n".join(cells)
        # Python reads 1_000 as a number, and beside decimal commas 1.000 may be a thousand.
        foreign = "_." if self.decimal_mark == "," else "_"
        if not any(mark in joined for mark in foreign):
            plain = cells if self.decimal_mark == "." else map(_with_point, cells)
            with suppress(ValueError):
                values = np.fromiter(map(float, [c or "nan" for c in plain]), float, len(self))
                if not np.isinf(values).any():
                    return values
        return np.array([self._number(column, row, cell) for row, cell in enumerate(cells)])

    def error(self, column: Column, row: int, advice: str) -> InputError:
        """An error that shows one cell and its place."""
        cell = shorten(self.cells[row * (len(self.cells) // len(self)) + column.place])
        shown = f"'{cell}'" if cell else "empty"
        return InputError(f"{self.path}:{self.lines[row]}: column {column} is {shown}; {advice}")

    def _number(self, column: Column, row: int, cell: str) -> float:
        cell = cell.strip()
        if cell.lower() in dialect.MISSING:
            return math.nan
        if not dialect.is_number(cell):
            raise self.error(column, row, "it must be a plain, finite number")
        if ("," if self.decimal_mark == "." else ".") in cell:
            advice = f"the file's decimal mark is '{self.decimal_mark}', so use that one alone"
            raise self.error(column, row, advice)
        value = float(_with_point(cell).replace("−", "-"))
        if math.isinf(value):
            raise self.error(column, row, "it must be a finite number")
        return value


class Table:
    """An open delimited file. Its first lines settle the dialect and the heading."""

    def __init__(self, path: Path, lines: Iterator[str], expected: Collection[str]) -> None:
        self.path = path
        head = _read_head(lines)
        self._delimiter = dialect.find_delimiter(path, head)
        try:
            rows = [row for row in dialect.split_rows(head, self._delimiter) if any(row.cells)]
        except csv.Error:
            raise InputError(f"{path}: a quotation mark is never closed; remove it") from None
        if not rows:
            raise InputError(f"{path}: the file is empty; check that it was saved completely")
        self.columns, self.heading = find_heading(rows, expected)
        body = rows[len(self.heading) :]
        if not body:
            raise InputError(f"{path}: the file has no rows of numbers; check that it is complete")
        self._decimal_mark = dialect.find_decimal_mark(path, body, self._delimiter)
        self._lines_read = self.heading[-1].line if self.heading else 0
        self._lines = chain(head[self._lines_read :], lines)

    def find(self, name: str) -> Column | None:
        """The column of that name. An exact spelling wins over another letter case."""
        found = [column for column in self.columns if column.name == name] or [
            column for column in self.columns if _is_called(column, name)
        ]
        if len(found) > 1:
            places = " and ".join(str(column.place + 1) for column in found[:2])
            raise InputError(f"{self.path}: columns {places} are both named {name}; rename one")
        return found[0] if found else None

    def require(self, wanted: str | int) -> Column:
        """The column of that name, or of that number from 1."""
        if isinstance(wanted, int):
            column = self.columns[wanted - 1] if wanted <= len(self.columns) else None
        else:
            column = self.find(wanted)
        if column is not None:
            return column
        if any(column.name for column in self.columns):
            there = f"its columns are {list_columns(self.columns)}"
        else:
            there = f"it has {len(self.columns)} columns, and no row above them that names each"
        raise InputError(f"{self.path}: there is no column {wanted}; {there}")

    def blocks(self) -> Iterator[Block]:
        """Read the data, once. Empty rows are left out, and no block is empty."""
        count = min(_BLOCK_ROWS, 1 + _BLOCK_CELLS // len(self.columns))
        while lines := list(islice(self._lines, count)):
            if block := self._split_plain(lines) or self._split_carefully(lines):
                if not lines[-1].endswith("\n"):
                    _check_last_cell(block, self.columns[-1])
                yield block

    def _split_plain(self, lines: list[str]) -> Block | None:
        """Split all lines in one go, which is several times faster, if nothing is unusual."""
        delimiter, text = self._delimiter, "".join(lines)
        counts = set(map(str.count, lines, repeat(delimiter)))
        if delimiter == dialect.SPACES or '"' in text or len(counts) > 1:
            return None
        stride, width = counts.pop() + 1, len(self.columns)
        cells = text.removesuffix("\n").replace("\n", delimiter).split(delimiter)
        surplus = any("".join(cells[place::stride]).strip() for place in range(width, stride))
        if stride < width or surplus or not all(map(str.strip, cells[::stride])):
            return None
        numbers = self._lines_read + 1 + np.arange(len(lines), dtype=np.int64)
        self._lines_read += len(lines)
        return Block(self.path, self._decimal_mark, numbers, cells)

    def _split_carefully(self, lines: list[str]) -> Block:
        width, first = len(self.columns), self._lines_read + 1
        numbers: list[int] = []
        cells: list[str] = []
        # A quoted cell may run on past the last of `lines`.
        rows = dialect.split_rows(chain(lines, self._lines), self._delimiter, first, strict=True)
        while self._lines_read < first + len(lines) - 1:
            try:
                self._lines_read, row = next(rows)
            except csv.Error:
                raise InputError(
                    f"{self.path}:{self._lines_read + 1}: a quotation mark does not enclose "
                    "a whole cell; close it or remove it"
                ) from None
            if any(row):
                self._check_width(row)
                numbers.append(self._lines_read)
                cells += row[:width]
        return Block(self.path, self._decimal_mark, np.array(numbers, np.int64), cells)

    def _check_width(self, row: list[str]) -> None:
        width = len(self.columns)
        if len(row) < width:
            advice = "it may have been cut short, so complete it or delete it"
        elif any(row[width:]):
            advice = "look for a stray delimiter, a decimal comma or a column without a name"
        else:
            return
        raise InputError(
            f"{self.path}:{self._lines_read}: the table has {width} columns "
            f"but this row has {len(row)}; {advice}"
        )


@contextmanager
def open_table(path: Path, expected: Collection[str] = ()) -> Iterator[Table]:
    """Open a delimited file. `expected` column names help to tell its name row from titles."""
    with open_text(path) as text:
        yield Table(path, text, expected)


def list_columns(columns: Sequence[Column]) -> str:
    """Name columns in a message."""
    listed = ", ".join(shorten(str(column)) for column in columns[:_LISTED_COLUMNS])
    return listed if len(columns) <= _LISTED_COLUMNS else f"{listed}, ..."


def _read_head(lines: Iterator[str]) -> list[str]:
    head: list[str] = []
    characters = 0
    for line in lines:
        head.append(line)
        characters += len(line)
        # However wide the rows are, the head must reach well past the heading.
        if len(head) >= _HEAD_LINES or (characters > _HEAD_CHARACTERS and len(head) >= 100):
            break
    return head


def _check_last_cell(block: Block, column: Column) -> None:
    """Catch a file cut inside its last number, where the rows above have fixed decimals."""
    cells = block.text(column)
    *above, last = (len(cell.strip().partition(block.decimal_mark)[2]) for cell in cells)
    if len(above) >= _FIXED_FORMAT_ROWS and last < min(above) == max(above):
        advice = "the file seems cut short here, so delete the row, or end it with a line break"
        raise block.error(column, len(block) - 1, advice)


def _is_called(column: Column, name: str) -> bool:
    """A name with a unit in brackets must match that too: `p [bar]` is not `p [kPa]`."""
    if name.endswith(("]", ")")):
        return column.name.casefold() == name.casefold()
    return name_key(column.name) == name_key(name)


def _with_point(cell: str) -> str:
    return cell.replace(",", ".")
