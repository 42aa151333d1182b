"""The settings, as typed and frozen data."""

from .file import Run, Settings, load_settings
from .outputs import Alerts, Receiver, Shape, Target
from .site import DEFAULT_MODEL, Site, parse_site
from .sources import Query, Service, Source
from .totals import MIXED, Total
from .values import Table, explain, known_zone

__all__ = [
    "DEFAULT_MODEL",
    "MIXED",
    "Alerts",
    "Query",
    "Receiver",
    "Run",
    "Service",
    "Settings",
    "Shape",
    "Site",
    "Source",
    "Table",
    "Target",
    "Total",
    "explain",
    "known_zone",
    "load_settings",
    "parse_site",
]
