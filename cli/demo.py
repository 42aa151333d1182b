"""`dayahead demo`."""

import shlex
from datetime import timedelta
from pathlib import Path
from typing import Annotated

import typer

from . import options
from .forecast import deliver
from .report import write_report
from .running import running
from .terminal import out, say

# Yesterday's forecast runs through today, so it cannot be scored yet.
TRACK_RECORD_DAYS = 8


def command(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write the project.")] = Path(
        "dayahead-demo"
    ),
    store: options.Store = None,
    verbose: options.Verbose = False,
) -> None:
    """Write an example project with two simulated buildings and their total, and forecast it."""
    from ..flows.project import open_project
    from ..sources.demo import write_demo

    today = write_demo(folder)
    say(
        f"Wrote a simulated office and shop to {folder}. "
        f"Forecasting the last {TRACK_RECORD_DAYS} days for a track record, then today."
    )
    project = open_project(folder / options.CONFIG, store)
    with running(project, verbose) as runner:
        outcome = runner.run("forecast.backfill", first_day=today - timedelta(TRACK_RECORD_DAYS), last_day=today)

        from .outlook import show

        forecasts = deliver(project, outcome, None)
        show(project, forecasts[forecasts.day == today])
        out.print()
        write_report(project, project.settings.shown(None), None)
        out.print(
            f"Next: cd {shlex.quote(str(folder))}, then try `dayahead status`, `dayahead backtest` or `dayahead serve`."
        )
