"""Which of a user's files are the meter's and which the weather's, by their headers."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..errors import DataError, PassingError
from ..series.columns import WEATHER
from .formats import unpack
from .log import Log
from .parsing import choices, companions, load_columns, words
from .parsing.cells import Cells
from .parsing.layout import find_layout
from .parsing.table import Table, find_table
from .parsing.units import load_unit
from .parsing.weather_columns import headed_as
from .read import Kind, pieces


@dataclass(frozen=True)
class _Headers:
    """`unknown` is for figures that could be load."""

    load: bool = False
    weather: bool = False
    unknown: bool = False
    issued: bool = False


def sorted_by_kind(paths: Sequence[Path]) -> dict[Kind, list[Path]]:
    """A file that says nothing is taken for load. A meter's file with a temperature is both load and weather."""
    said = {path: max(map(_headers, _tables(path)), key=lambda h: h.weather, default=_Headers()) for path in paths}
    load = [path for path in paths if said[path].load or not said[path].weather]
    load = load or [path for path in paths if said[path].unknown and not said[path].issued]
    meters = set(load)
    forecasts = [path for path in paths if path not in meters and said[path].issued]
    weather = [path for path in paths if said[path].weather and (path in meters or not said[path].issued)]
    return {"load": load, "weather": weather, "weather_forecast": forecasts}


def _tables(path: Path) -> Iterator[Table]:
    log = Log(str(path))
    with suppress(unpack.Broken, DataError, PassingError, OSError):
        for _, part in pieces(unpack.settled_bytes(path, log), log):
            with suppress(DataError):
                if isinstance(part, Cells):
                    yield find_table(part, log)


def _headers(table: Table) -> _Headers:
    layout = find_layout(table)
    figures = choices.numeric_columns(table, layout.used)
    named = {variable: headed_as(table, variable, figures) for variable in WEATHER}
    indoors = table.named(rf"{words.NOT_WEATHER}|^\D*(?:{words.METER})(?<!station)")
    weather = {
        variable: own for variable, columns in named.items() if (own := [n for n in columns if n not in indoors])
    }
    others = [n for n in load_columns.possible(table, figures) if not any(n in own for own in named.values())]
    others = [
        n for n in others if n not in table.named(f"{words.NOT_WEATHER}|{words.OTHER_WEATHER}|{words.STATUS}")
    ] + [n for n in others if load_unit(table.header[n])]
    with_unit = any(
        load_unit(table.header[n]) or companions.unit_column(table, n, figures, "", load_unit) for n in others
    )
    return _Headers(
        load=with_unit or (len(weather) < 2 and bool(set(others) & set(table.named(words.LOAD)))),
        weather=bool(weather),
        unknown=bool(others),
        issued=layout.issued is not None,
    )
