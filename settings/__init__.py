"""The settings, as typed and frozen data."""

from .file import Run, Settings, load_settings
from .site import DEFAULT_MODEL, Site, parse_site
from .sources import Service, Source
from .values import Table, explain, known_zone

__all__ = [
    "DEFAULT_MODEL",
    "Run",
    "Service",
    "Settings",
    "Site",
    "Source",
    "Table",
    "explain",
    "known_zone",
    "load_settings",
    "parse_site",
]
