"""A user's file as a tidy table: unpack, decode, find the table, reshape, read the times, convert the units."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import pandas as pd

from ..errors import DataError, PassingError
from ..series.columns import INPUT, LOAD
from ..settings import Source
from .formats import green_button, nem12, parquet, text, unpack, workbook
from .log import Absent, Log, NoTable
from .parsing import intervals
from .parsing.cells import Cells
from .parsing.inputs import read_inputs
from .parsing.joining import joined
from .parsing.last_line import without_cut_cell
from .parsing.load import read_load
from .parsing.sides import side_by_side
from .parsing.table import Table, find_table
from .parsing.weather import read_weather

Kind = Literal["load", "weather", "weather_forecast", "inputs"]
Part = Cells | bytes
Parts = Mapping[str, Part | Table | NoTable]
MAX_ROWS_OF_NOTES = 10


@dataclass(frozen=True)
class Readings:
    """`table` has `timestamp` (UTC, the start), `repeated`, and `minutes` and `load_kw` or the weather columns.

    Inputs have a column `input:HEADER` each. A weather forecast, and a plan that is revised, also has `issued_at`.
    `notes` say what was inferred, and `meters` are those that the file names.
    """

    table: pd.DataFrame
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    meters: frozenset[str] = frozenset()


@dataclass(frozen=True)
class File:
    """As it was on the disk. A worker is given this, as it may not see that disk."""

    name: str
    content: bytes
    is_recent: bool


def opened(path: Path) -> File:
    return File(str(path), unpack.settled_bytes(path, Log(str(path))), unpack.is_recent(path))


def read_file(path: Path, kind: Kind, source: Source, timezone: str | None = None) -> Readings:
    """`timezone` is the site's, for stamps whose zone neither the file nor `source` gives."""
    return parse(opened(path), kind, source.model_copy(update={"timezone": source.timezone or timezone}))


def parse(file: File, kind: Kind, source: Source) -> Readings:
    log = Log(file.name)
    try:
        if not file.content.strip():
            raise unpack.Broken("it is empty")
        table = read_parts(dict(pieces(file.content, log)), kind, source, log)
    except unpack.Broken as fault:
        error = log.error(f"no readings can be taken from it ({fault}). Export or copy it again.")
        raise PassingError(str(error)) if file.is_recent else error from None
    return Readings(table, tuple(log.notes), tuple(log.warnings), frozenset(log.meters))


def plain_table(found: Readings, path: Path) -> pd.DataFrame:
    """In the columns of a plain file. The load has a row for every interval, empty where the file has none."""
    return (
        intervals.with_gaps(found.table, Log(str(path)))
        if LOAD in found.table
        else found.table.drop(columns="repeated").rename(columns=lambda name: name.removeprefix(INPUT))
    )


def parts_of(content: bytes, log: Log) -> Iterator[tuple[str, Part]]:
    """The files of an archive and the sheets of a workbook, by name."""
    for name, member in unpack.members(content, log):
        if member.startswith(b"PAR1"):
            yield name, parquet.parquet_cells(member, log)
        elif unpack.is_workbook(member):
            for sheet, cells in workbook.sheets(member, log):
                yield f"{name}/{sheet}".lstrip("/"), cells
        else:
            yield name, member


def read_parts(parts: Parts, kind: Kind, source: Source, log: Log) -> pd.DataFrame:
    """A part that lacks the wanted meter or column, such as a page of notes, is passed over."""
    named = {name: part for name, part in parts.items() if source.meter in (name, name.partition(", columns ")[0])}
    if named:
        parts, source = named, source.model_copy(update={"meter": None})
    tables, faults = {}, list[DataError]()
    for name, part in parts.items():
        own = Log(f"{log.name}, {name}" if name else log.name)
        try:
            tables[name] = _read_part(part, kind, source, own)
            log.add(own)
        except (NoTable, Absent) as fault:
            faults.append(fault)
            chosen = source.meter or (source.column and "columns " in name)
            told = f"passed over: {name}, which has no {kind.replace('_', ' ')} that can be read"
            if isinstance(part, Cells) and len(part) > MAX_ROWS_OF_NOTES and not chosen:
                log.warn(f"{told}.")
            else:
                log.note(told)
    if not tables:
        faults.sort(key=lambda fault: isinstance(fault, NoTable))
        raise faults[0] if faults else log.no_table("no readings: the archive has no table. Export it again.")
    return joined(tables, log)


def pieces(content: bytes, log: Log) -> Iterator[tuple[str, Part | NoTable]]:
    """Each table by itself, or the XML document, or why a file of an archive is neither."""
    for name, part in parts_of(content, log):
        own = replace(log, name=f"{log.name}, {name}" if name else log.name)
        try:
            if isinstance(part, bytes) and green_button.is_xml(part := text.as_utf8(part, own)):
                yield name, part
                continue
        except NoTable as fault:
            yield name, fault
            continue
        cells = text.delimited(part, own) if isinstance(part, bytes) else part
        sides = {"": cells} if nem12.is_market_file(cells) else side_by_side(cells)
        yield from ((", ".join(filter(None, (name, side))), own_cells) for side, own_cells in sides.items())


def _read_part(part: Part | Table | NoTable, kind: Kind, source: Source, log: Log) -> pd.DataFrame:
    if isinstance(part, NoTable):
        raise part
    if isinstance(part, bytes):
        if kind != "load":
            raise log.no_table("it is XML or HTML. Export the table as CSV.")
        return green_button.read_green_button(part, source, log)
    if kind == "load" and isinstance(part, Cells) and nem12.is_market_file(part):
        return nem12.read_nem12(part, source, log)
    table = part if isinstance(part, Table) else find_table(part, log)
    # A plan is typed by hand, and there a last 5 after 120 is no sign that the file was cut off.
    if kind == "inputs":
        return read_inputs(table, source, log)
    table = without_cut_cell(table, log)
    return read_load(table, source, log) if kind == "load" else read_weather(table, source, kind != "weather", log)
