"""Take a run's forecasts to their targets, and its news to the webhook. Nothing here can cost a forecast."""

from collections.abc import Iterable
from contextlib import suppress

import pandas as pd

from ..errors import DayaheadError, PassingError
from ..outputs.publishing import alerts, deliveries
from ..outputs.publishing.alerts import Alert
from ..outputs.publishing.deliveries import Sent
from ..settings import Settings
from ..store.connection import Store
from ..store.results import Slot
from .common import Batch, plain_task, warn

RETRY_SECONDS = [1.0, 3.0]


@plain_task("publish", "Publishing", retries=len(RETRY_SECONDS), retry_delay_seconds=RETRY_SECONDS)
def _send(store: Store, settings: Batch[Settings], total: Batch[Sent]) -> None:
    """It fails in the Prefect UI if a delivery does. `total` gathers what its tries have done."""
    (own,), (so_far,) = settings, total
    sent = deliveries.send(store, own)
    so_far.errors = sent.errors
    for label, count in sent.done.items():
        so_far.done[label] = so_far.done.get(label, 0) + count
    if sent.errors:
        raise PassingError(" ".join(sent.failures))


def publish(store: Store, settings: Settings, forecast_ids: dict[Slot, int], unattended: bool) -> Sent:
    sites, sent = settings.shown(None), Sent()
    own = {(site, day): id for (site, model, day, _), id in forecast_ids.items() if model == sites[site].model}
    try:
        if store.exists():
            deliveries.queue(store, settings, own, mend=not unattended)
        if store.exists() and settings.targets:
            _send(store, Batch([settings]), Batch([sent]))
    except Exception as error:
        for failure in sent.failures or [f"nothing was published: {error}"]:
            warn(f"{failure} The forecasts are stored. The next run or `dayahead publish` makes that up.")
    if settings.alerts:
        with suppress(DayaheadError):
            with store.reading() as db:
                newest = {site: id for (site, _), id in sorted(own.items())}
                peaks = list(alerts.peaks(db, settings, list(newest.values()), pd.Timestamp.now("UTC")))
            alert(store, settings, [*peaks, *alerts.undelivered(sent)])
    return sent


def alert(store: Store, settings: Settings, news: Iterable[Alert]) -> None:
    if error := alerts.tell(store, settings, news):
        warn(error)
