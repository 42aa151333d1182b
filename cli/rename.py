"""`dayahead rename`."""

from typing import Annotated

import typer

from ..errors import UsageError, suggest
from . import options
from .terminal import out


def command(
    old: Annotated[str, typer.Argument(metavar="OLD", help="The name that the site had.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="Its name in the settings now.")],
    config: options.Config = options.CONFIG,
    store: options.Store = None,
) -> None:
    """Carry the readings, forecasts and scores of a site or total that you have renamed over to its new name."""
    from ..flows.project import open_project

    project = open_project(config, store)
    if old in project.settings.shown(None):
        raise UsageError(f"{project.settings.path} still has the site '{old}'. Rename it there first.")
    site = project.settings.shown([new])[new]
    project.store.require()

    from ..sources.conflicts import between
    from ..store import feeds, renaming, totals

    with project.store.writing() as db:
        is_total = new in project.settings.totals
        stored = totals.stored_names(db) if is_total else set(feeds.active_definitions(db))
        gone = stored - project.settings.shown(None).keys()
        if old not in gone:
            remedy = suggest(old, gone) if gone else "Every site in it is still in the settings."
            raise UsageError(f"the store has no site '{old}'. {remedy}")
        found = feeds.of_sites(db, {old: site, new: site})
        if not is_total and (conflict := between(db, found[old]["load"], found[new]["load"])):
            raise UsageError(f"'{old}' and '{new}' are not the same meter: {conflict}. Check the names.")
        renaming.rename(db, old, new)
    out.print(f"The history of '{old}' now belongs to '{new}'.", soft_wrap=True)
    if not is_total and not found[old]["load"].stored_as:
        out.print("Its readings were read with other options for 'load', and are not used until those are put back.")
