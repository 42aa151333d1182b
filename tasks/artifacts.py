"""Show a run's results on its page in the Prefect UI."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd
from prefect.artifacts import create_markdown_artifact
from prefect.runtime import flow_run

from ..outputs import credit
from ..outputs.days import days_of
from ..outputs.grids import Grid, backtest_grids, experiment_grids, network_grid
from ..outputs.status import statuses
from ..settings import Site
from ..store import networks, tables
from ..store.connection import Store
from ..store.runs import Failure
from .common import Batch, plain_task, warn

DESCRIPTIONS = {
    "failures": "The sites that got no result, and why",
    "forecast": "Peak, energy and a plot for each site",
    "validation": "The data checks that failed, and when",
    "scores": "Recent error beside last week's load, and coverage",
    "backtest": "Each model's scores",
    "experiment": "The experiment's tables",
    "pretrain": "The new weights beside the shipped ones",
}


@dataclass(frozen=True)
class Shown:
    forecast_ids: Sequence[int]
    validation_keys: Sequence[str]
    failures: Sequence[Failure]
    experiment: str
    network: str


@plain_task("publish-artifacts", "Publishing to the Prefect UI")
def show(store: Store, sites: Batch[tuple[str, Site]], results: Batch[Shown]) -> None:
    """The results are stored by now, so a page that cannot be published does not fail the run."""
    try:
        for shown in results:
            for key, page in _pages(store, dict(sites), shown):
                if key not in ("failures", "scores") and credit.is_due(site for _, site in sites):
                    page += f"\n\n{credit.MARKDOWN}"
                create_markdown_artifact(page, key=key, description=DESCRIPTIONS[key])
    except Exception as error:
        warn(f"the run's artifacts could not be published ({type(error).__name__}: {error}). Its results are stored.")


def _pages(store: Store, sites: Mapping[str, Site], shown: Shown) -> Iterator[tuple[str, str]]:
    from ..outputs import markdown

    zones, is_backtest = {name: site.timezone for name, site in sites.items()}, flow_run.flow_name == "backtest"
    issued = [] if shown.experiment or is_backtest else shown.forecast_ids
    with store.reading() as db:
        keys, last_ids = tables.last_days_of(db, issued)
        forecasts = tables.forecasts_by_id(db, shown.forecast_ids if is_backtest else last_ids)
        days = days_of(db, last_ids, sites)
        checks = tables.checks_by_key(db, [*shown.validation_keys, *keys])
        found = statuses(db, sites, pd.Timestamp.now("UTC")) if issued or flow_run.flow_name == "score" else []
        results = tables.view(db, "experiments", list(sites)[: markdown.MAX_PLOTS] if shown.experiment else [])
        network = networks.newest(db, shown.network) if shown.network else None
    if network:
        yield "pretrain", markdown.table(network_grid(network))
    if shown.failures:
        rows = [[failure.site, str(failure.day or ""), failure.message] for failure in shown.failures]
        yield "failures", markdown.table(Grid("No result", ["Site", "Day", "Why"], rows, (0, 1, 2)))
    if len(forecasts) and is_backtest:
        yield "backtest", "\n\n".join(map(markdown.table, reversed(list(backtest_grids(forecasts)))))
    elif len(forecasts):
        yield "forecast", markdown.forecasts(forecasts, days, zones, [status.site for status in found])
    if len(checks):
        yield "validation", markdown.validations(checks, zones)
    if found:
        yield "scores", markdown.scores(found, zones)
    if len(results := results[results.experiment == shown.experiment]):
        pages = [
            "\n\n".join([f"### {markdown.text(site)}", *map(markdown.table, experiment_grids(rows))])
            for site, rows in results.groupby("site")
        ]
        yield "experiment", "\n\n".join(pages)
