"""Forecasts on the terminal: a plot for each of a few sites, or a table for many."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from ..flows.project import Project
from ..outputs.days import chance, days_grid, days_of, likely, part_of_day, peak_hours
from ..outputs.export import local_clock
from ..outputs.grids import kw
from ..store.tables import measured_coverage
from .plot import plot
from .terminal import out, plural, show_grid

MAX_PLOTS, MAX_ROWS = 3, 50


def show(project: Project, forecasts: pd.DataFrame) -> None:
    if forecasts.empty:
        return
    ids, is_few = forecasts.forecast_id.unique().tolist(), forecasts.site.nunique() <= MAX_PLOTS
    with project.store.reading() as db:
        days = days_of(db, ids, project.settings.shown(None))
        coverage = measured_coverage(db, ids) if is_few else {}
    if not is_few:
        _show_portfolio(days)
        return
    for forecast_id in days.sort_values("is_total", kind="stable").forecast_id.unique():
        rows = forecasts[forecasts.forecast_id == forecast_id]
        _show_site(rows, days[days.forecast_id == forecast_id], project.zones, coverage.get(forecast_id))


def _show_portfolio(days: pd.DataFrame) -> None:
    """The totals first, then the sites that are likeliest to pass their limits."""
    days = days.assign(risk=days.groupby("site").chance_above_limit.transform("max"))
    days = days.sort_values(["is_total", "risk"], ascending=False, kind="stable")
    more = f"And {len(days) - MAX_ROWS:,} more rows: see `dayahead export days`." if len(days) > MAX_ROWS else ""
    show_grid(replace(days_grid(days.iloc[:MAX_ROWS]), note=more))
    noted = days[days.fallback != ""].drop_duplicates("site")
    for site, fallback in noted[["site", "fallback"]].to_numpy()[:MAX_ROWS]:
        out.print(f"{site}: {fallback}", style="yellow")
    if len(noted) > MAX_ROWS:
        out.print(f"And {len(noted) - MAX_ROWS:,} more with a fallback: see `dayahead status`.", style="yellow")


def _show_site(
    rows: pd.DataFrame, days: pd.DataFrame, zones: Mapping[str, str], coverage: tuple[int, float] | None
) -> None:
    first = rows.iloc[0]
    issued_at, by = first.issued_at.tz_convert(zones[first.site]), "a total" if first.is_total else first.model_used
    out.print(f"\n{first.site}: {by}, issued {issued_at:%Y-%m-%d %H:%M %Z}", style="bold")
    if first.fallback:
        out.print(f"Fallback: {first.fallback}", style="yellow")
    out.print(plot(rows, local_clock(rows, "timestamp", zones), out.width), "")
    out.print()
    for day in days.to_dict("records"):
        peak = f"peak {kw(day['peak_kw'])} kW, " if pd.notna(day["peak_kw"]) else ""
        out.print(f"{day['day']:%A %Y-%m-%d}: {peak}energy {kw(day['energy_kwh'])} kWh {part_of_day(day)}".strip())
        if peak:
            out.print(f"  Nine times in ten: {likely(day, 'peak_kw')} kW, and {likely(day, 'energy_kwh')} kWh")
            limit = f"; chance of passing {kw(day['peak_limit_kw'])} kW: {chance(day['chance_above_limit'])}"
            out.print(f"  The peak is likely from {peak_hours(day)}{limit if pd.notna(day['peak_limit_kw']) else ''}")
    if rows.upper_kw.notna().any():
        record = (
            "have no scored day yet"
            if coverage is None
            else f"held {coverage[1]:.1f}% of the readings on the last {plural(coverage[0], 'scored day')}"
        )
        out.print(f"The bounds (dots: the upper one) {record}.", style="dim")
