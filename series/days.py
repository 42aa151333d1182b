"""A history laid out as days by times of day, on the local clock. Most models work on this form.

The hour that the clock skips is a gap, and the hour that it repeats is averaged, so all days are equally long.
"""

from dataclasses import dataclass, field, replace
from datetime import date, time, timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .columns import FORECAST, Floats
from .history import DAY, History, Place

HOURS = 24


def nanmean(values: Floats, axis: int) -> Floats:
    """NaN where nothing is known, without NumPy's warning."""
    known = np.isfinite(values)
    count = known.sum(axis)
    return np.asarray(np.where(known, values, 0).sum(axis) / np.where(count, count, np.nan))


def bridged(series: Floats, default: float = 0.0) -> Floats:
    """Gaps filled with straight lines."""
    known = np.flatnonzero(np.isfinite(series))
    return np.interp(np.arange(len(series)), known, series[known]) if len(known) else np.full(len(series), default)


@dataclass(frozen=True)
class Days:
    """Positions count the slots from the first midnight. The load is known before `origin` and NaN from there on.

    `weather` is measured before the origin and forecast after it, with gaps bridged; `whole_weather` says which
    days had none. `rows` has the position of each interval that is to be forecast.
    """

    first: date
    place: Place
    load_kw: Floats
    weather: dict[str, Floats]
    whole_weather: dict[str, NDArray[np.bool_]]
    origin: int
    rows: NDArray[np.intp] = field(default_factory=lambda: np.zeros(0, np.intp))

    @property
    def slots(self) -> int:
        return self.load_kw.shape[1]

    @property
    def dates(self) -> list[date]:
        return [self.first + timedelta(n) for n in range(len(self.load_kw))]

    @property
    def weekdays(self) -> NDArray[np.intp]:
        return (self.first.weekday() + np.arange(len(self.load_kw))) % 7

    @property
    def today(self) -> int:
        """The day in which the origin lies; all days before it are past."""
        return self.origin // self.slots

    def slot_of(self, clock: time) -> int:
        return (clock.hour * 60 + clock.minute) * self.slots // (HOURS * 60)

    def at(self, origin: int) -> "Days":
        """As they were known at an earlier position. The weather stays as it is."""
        load_kw = self.load_kw.copy()
        load_kw.ravel()[origin:] = np.nan
        return replace(self, load_kw=load_kw, origin=origin)

    def hourly(self) -> "Days":
        """Hourly means. The hour in which the origin lies has the mean of its readings so far."""
        per_hour = self.slots // HOURS

        def means(matrix: Floats) -> Floats:
            # NumPy is slow to add along a short last axis.
            return nanmean(matrix.reshape(-1, per_hour).T.copy(), 0).reshape(-1, HOURS)

        weather = {name: means(matrix) for name, matrix in self.weather.items()}
        return replace(
            self,
            load_kw=means(self.load_kw),
            weather=weather,
            origin=self.origin // per_hour,
            rows=self.rows // per_hour,
        )

    def from_hourly(self, hourly: Floats) -> Floats:
        """Hourly values on these days' slots, along straight lines between the middles of the hours."""
        middles = (np.arange(self.load_kw.size) + 0.5) * HOURS / self.slots - 0.5
        return np.interp(middles, np.arange(hourly.size), bridged(hourly.ravel(), np.nan)).reshape(self.load_kw.shape)

    def table(self, future: pd.DataFrame, forecast_kw: Floats, **more: Floats) -> pd.DataFrame:
        """What `predict` returns, from values by position."""
        columns = {FORECAST: forecast_kw, **more}
        return pd.DataFrame({name: values.ravel()[self.rows] for name, values in columns.items()}, index=future.index)


def positions(stamps: pd.DatetimeIndex, first: date, place: Place, step: pd.Timedelta) -> NDArray[np.intp]:
    since_first = place.clock(stamps).to_numpy() - np.datetime64(first)
    return np.asarray(since_first // step.to_timedelta64(), np.intp)


def laid_out(where: NDArray[np.intp], values: Floats, shape: tuple[int, ...]) -> Floats:
    """The mean of the known values at each position, by day and time of day."""
    known, size = np.isfinite(values), shape[0] * shape[1]
    count = np.bincount(where[known], minlength=size)
    return np.asarray(np.bincount(where[known], values[known], size) / np.where(count, count, np.nan)).reshape(shape)


def by_day(history: History, future: pd.DataFrame | None = None) -> Days:
    place, step, slots = history.place, history.step, DAY // history.step
    first = place.day(history.stamps[0])
    past = positions(history.stamps, first, place, step)
    rows = positions(pd.DatetimeIndex(future.index), first, place, step) if future is not None else past[:0]
    every = np.concatenate([past, rows])
    shape = every.max() // slots + 1, slots

    weather, whole_weather = {}, {}
    for name in history.variables:
        measured = history.table[name].to_numpy(float)
        values = measured if future is None else np.concatenate([measured, future[name].to_numpy(float)])
        weather[name] = bridged(laid_out(every, values, shape).ravel()).reshape(shape)
        whole_weather[name] = np.bincount(past // slots, np.isnan(measured), shape[0]) == 0
    load_kw = laid_out(past, history.load_kw.to_numpy(float), shape)
    origin = int(rows.min()) if len(rows) else int(past.max()) + 1
    return Days(first, place, load_kw, weather, whole_weather, origin, rows).at(origin)
