"""`dayahead publish`."""

from collections.abc import Mapping

from ..errors import DayaheadError, UsageError
from . import options
from .terminal import say


def command(config: options.Config = options.CONFIG, store: options.Store = None, site: options.Sites = None) -> None:
    """Send the newest forecasts where they have not arrived, and the alerts that are due. Exits 1 if any fails."""
    from ..flows.project import open_project

    project = open_project(config, store)
    settings, sites = project.settings, project.settings.shown(site)
    if not (settings.targets or settings.alerts):
        raise UsageError(f"{settings.path} names nowhere to publish to. Add a [[publish]] table.")
    project.store.require()

    import pandas as pd

    from ..outputs.publishing import alerts, deliveries
    from ..store.overview import last_days

    with project.store.reading() as db:
        newest, missed = last_days(db, list(sites)), list(alerts.missed(db, sites, pd.Timestamp.now("UTC")))
    deliveries.queue(project.store, settings, newest.items(), mend=True)
    sent = deliveries.send(project.store, settings)
    tell_of(sent.done)
    error = alerts.tell(project.store, settings, [*missed, *alerts.undelivered(sent)])
    if failures := [*sent.failures, *filter(None, [error])]:
        raise DayaheadError("\n".join(failures))
    if not sent.done:
        say("Every delivery has been made already.")


def tell_of(delivered: Mapping[str, int]) -> None:
    for label, count in delivered.items():
        if count:
            say(f"Made {count:,} {'deliveries' if count > 1 else 'delivery'} to {label}.")
