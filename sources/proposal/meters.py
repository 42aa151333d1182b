"""A file of many meters, parsed once and cut into the parts of each."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...settings import Source
from ..formats import nem12, unpack
from ..formats.net import NET
from ..log import Absent, Ambiguous, Log, NoTable, quoted
from ..parsing import words
from ..parsing.cells import Cells, distinct
from ..parsing.last_line import without_cut_cell
from ..parsing.table import Table, find_table
from ..read import Part, Parts, Readings, pieces, read_parts
from .names import without_unit

_CHANNEL = "|".join([words.FED_IN, words.OTHER_QUANTITY, words.EXTREME, r"\b(?:l[123]|phase|total|summe?|gesamt)\b"])
_NAMELESS = rf"(?:\W|_|(?:{words.LOAD})[a-z]*+|active|wirk|mean|average|net|delivered|received|\d\.\d+\.\d)*"


def are_meters(doubt: Ambiguous) -> bool:
    """Whether the choices seem to be buildings, and not the channels or quantities of one."""
    names = [without_unit(choice) for choice in doubt.choices]
    alike = sum(words.says(name, _CHANNEL) for name in names)
    if doubt.option == "column":
        alike += sum(name.isascii() and bool(re.fullmatch(_NAMELESS, name.lower())) for name in names) > 1
    # Among many buildings, one may well be the gas lab.
    return offers_meters(doubt) and NET not in names and len(set(names)) == len(names) and alike <= len(names) // 10


def offers_meters(doubt: Ambiguous) -> bool:
    return doubt.option in ("meter", "column") and len(doubt.choices) > 1 and not isinstance(doubt, Absent)


@dataclass(frozen=True)
class _Cut:
    """One table, and the rows or the column of each meter. All need the `shared` ones."""

    whole: Table | Cells
    own: dict[str, NDArray[np.intp]]
    shared: Sequence[int] = ()
    by_column: bool = False

    def has_rows_of(self, name: str) -> bool:
        """A name with a plus in it reads as a meter and its channel, so only the whole table shows what it chooses."""
        return isinstance(self.whole, Table) and not self.by_column and name in self.own and " + " not in name

    def of(self, name: str) -> Table | Cells:
        table = self.whole
        if name not in self.own or (" + " in name and not self.by_column):
            return table
        kept = np.sort(np.concatenate([np.array(self.shared, np.intp), self.own[name]]))
        if isinstance(table, Cells):
            return table.take(kept)
        if not self.by_column:
            blocks = None if table.block_of is None else table.block_of[kept]
            return replace(table, cells=table.cells.take(kept), block_of=blocks)
        cells = replace(table.cells, columns=[table[n] for n in kept])
        date_column = kept.tolist().index(table.date_column)
        return replace(table, header=[table.header[n] for n in kept], cells=cells, date_column=date_column)


@dataclass(frozen=True)
class ManyMeters:
    """`option` is the key of `Source` that chooses among the `names`."""

    option: str
    names: tuple[str, ...]
    parts: dict[str, _Cut | Part | NoTable]
    log: Log

    def read(self, name: str, source: Source, zone: str) -> Readings:
        """As `read_file` would. If `source` has a meter, that is the channel of this one."""
        log, channel = Log(self.log.name), source.meter
        log.add(self.log)
        rows = {key: cut for key, cut in self.parts.items() if isinstance(cut, _Cut) and cut.has_rows_of(name)}
        parts: Parts = {key: p.of(name) if isinstance(p, _Cut) else p for key, p in (rows or self.parts).items()}
        source = (source if rows else self.choosing(name, source)).model_copy(
            update={"timezone": source.timezone or zone}
        )
        table = read_parts(parts, "load", source, log)
        if rows and channel and log.meters <= {name}:
            raise log.error(f"it has no channel {quoted(channel)}. Choose a column with --column.")
        return Readings(table, tuple(log.notes), tuple(log.warnings), frozenset([name]))

    def choosing(self, name: str, source: Source) -> Source:
        """The options with which the whole file gives this meter."""
        value = f"{name} + {source.meter}" if self.option == "meter" and source.meter else name
        return source.model_copy(update={self.option: value})


def many_meters(path: Path, doubt: Ambiguous) -> ManyMeters:
    """`doubt` is the question, which meter or column is meant, that reading the whole file has raised."""
    log, choices = Log(str(path)), set(doubt.choices)
    parts: dict[str, _Cut | Part | NoTable] = dict(pieces(unpack.settled_bytes(path, log), log))
    for key, part in parts.items():
        if isinstance(part, Cells) and key not in choices:
            with suppress(NoTable):
                parts[key] = _cut(part, doubt.option, choices, log)
    # A later month of an archive may have more meters than the first.
    cuts = [part for part in parts.values() if isinstance(part, _Cut)]
    more = [name for cut in cuts[1:] for name in cut.own if name not in cuts[0].own]
    return ManyMeters(doubt.option, tuple(dict.fromkeys([*doubt.choices, *more])), parts, log)


def _cut(cells: Cells, option: str, choices: Collection[str], log: Log) -> _Cut:
    if nem12.is_market_file(cells):
        rows, meter = defaultdict[str, list[int]](list), ""
        for n, (kind, name) in enumerate(zip(*(column.to_pylist() for column in cells.columns[:2]), strict=True)):
            rows[meter := name if kind == "200" else meter].append(n)
        shared = rows.pop("", [])
        return _Cut(cells, {name: np.array(own) for name, own in rows.items()}, shared)
    table = without_cut_cell(find_table(cells, log), log)
    table = replace(table, cells=replace(table.cells, open_line=None))
    if option == "column":
        # Where a header comes twice, columns go by their numbers, which must then stay as they are.
        if table.block_of is not None or not set(choices) <= set(table.header):
            return _Cut(table, {})
        own = {label: np.array([n]) for n, label in enumerate(table.header) if label in choices}
        return _Cut(table, own, [n for n, label in enumerate(table.header) if label not in choices], by_column=True)
    for column in dict.fromkeys([*table.named(words.METER), *range(len(table.header))]):
        names, which = distinct(table[column])
        if sum(name in choices for name in names) > len(names) / 2:
            order = np.split(np.argsort(which, kind="stable"), np.bincount(which).cumsum()[:-1])
            return _Cut(table, dict(zip(names, order, strict=True)))
    return _Cut(table, {})
