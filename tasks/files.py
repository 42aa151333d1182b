"""Read those of a feed's files that the store has not had."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from functools import cache, partial
from pathlib import Path
from typing import cast

import pandas as pd
from prefect.runtime import task_run

from ..errors import DataError, DayaheadError, PassingError, UsageError
from ..settings import Site, Source
from ..sources.files import digest_of, is_named, matching_files, name_in
from ..sources.read import File, Kind, Readings, opened, parse
from ..store.deliveries import Delivery, is_latest
from ..store.feeds import Feed
from ..store.versions import AHEAD, Version
from .common import Batch, Spread, chunks, warn
from .coverage import name_days

RETRY_SECONDS = [2.0, 4.0, 8.0]
FILES_PER_BATCH = 25

Job = tuple[Path, Kind, Source]
"""Sites that read a file in the same way share the job."""


@dataclass
class Arrived:
    """`skipped` are the files that cannot be read, and `withdrawn` those that the user keeps out."""

    deliveries: list[Delivery] = field(default_factory=list)
    skipped: dict[str, DayaheadError] = field(default_factory=dict)
    withdrawn: list[str] = field(default_factory=list)


class Inbox:
    """The new files of some sites: first found, then parsed all at once, then taken."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.size = folder, 0
        self._matching, self._digest = cache(partial(_with_times, folder)), cache(digest_of)
        self._found: dict[Feed, tuple[Arrived, list[Job]]] = {}
        self._read: dict[Job, tuple[str, Readings] | DayaheadError] = {}
        self._shared: set[Path] = set()

    def find(self, site: Site, feed: Feed) -> None:
        """The files that have changed, oldest first, so that the newest has the last word."""
        source: Source = getattr(site, feed.kind)
        options = source.model_copy(update={"path": "", "timezone": source.timezone or site.timezone})
        arrived, jobs, by_path = Arrived(), list[Job](), dict[str, list[Version]]()
        for version in feed.versions:
            by_path.setdefault(version.path, []).append(version)
        # A file that is moved or copied stays what it was: it must not undo later corrections, or return if withdrawn.
        states: dict[str, str] = {old.digest: old.state for old in feed.others if old.state == "withdrawn"}
        states |= {old.digest: old.state for old in feed.versions if old.state != "displaced"}
        for _, path, name, size in sorted(self._paths(source, feed, arrived)):
            try:
                digest = self._digest(path)
            except OSError as error:
                arrived.skipped[name] = _unreadable(path, error)
                continue
            if is_latest(digest, by_path[name]) if name in by_path else digest in states:
                arrived.withdrawn += [name] * (states.get(digest) == "withdrawn")
                continue
            jobs.append((path, cast(Kind, feed.kind), options))
            self.size += 0 if path in self._shared else size
            if source.meter or source.column:
                self._shared.add(path)
        self._found[feed] = arrived, jobs

    def _paths(self, source: Source, feed: Feed, arrived: Arrived) -> set[tuple[int, Path, str, int]]:
        paths = set()
        for pattern in source.patterns:
            try:
                paths.update(self._matching(pattern))
            except UsageError as error:
                # A folder that is emptied after each run is no fault, nor is a weather file that has gone. A typo is.
                has_served = bool(feed.versions) and (
                    pattern in feed.stored_patterns
                    or any(is_named(self.folder, [pattern], old.path) for old in feed.versions)
                )
                if not has_served or (feed.kind == "load" and "*" not in pattern):
                    raise
                if "*" not in pattern:
                    arrived.skipped[pattern] = error
        return paths

    def parse(self, spread: Spread[tuple[File, Kind, Source]]) -> None:
        jobs = sorted({job for _, own in self._found.values() for job in own}, key=lambda job: job[0])
        files = {path: _opened(path) for path in dict.fromkeys(job[0] for job in jobs)}
        whole = {path: file for path, file in files.items() if isinstance(file, File)}
        digests = {path: hashlib.sha256(file.content).hexdigest() for path, file in whole.items()}
        self._read = {job: fault for job in jobs if not isinstance(fault := files[job[0]], File)}
        jobs = [job for job in jobs if job[0] in whole]
        batches = [Batch((whole[job[0]], *job[1:]) for job in some) for some in chunks(jobs, FILES_PER_BATCH)]
        for job, found in zip(jobs, (found for batch in spread(_parsed, batches) for found in batch), strict=True):
            self._read[job] = (digests[job[0]], found) if isinstance(found, Readings) else found
        for found in self._read.values():
            if isinstance(found, PassingError) and task_run.run_count <= len(RETRY_SECONDS):
                raise found

    def take(self, feed: Feed) -> Arrived:
        arrived, jobs = self._found[feed]
        for job in jobs:
            name, read = name_in(self.folder, job[0]), self._read[job]
            if isinstance(read, DayaheadError):
                arrived.skipped[name] = DataError(str(read))
                continue
            digest, found = read
            arrived.deliveries.append(new := Delivery(feed, name, digest, found.table, (*found.notes, *found.warnings)))
            for warning in (*found.warnings, *_if_ahead(new)):
                warn(f"site '{feed.site}', {name}: {warning}")
        return arrived


def _with_times(folder: Path, pattern: str) -> list[tuple[int, Path, str, int]]:
    """When each file changed, its path, its name and its size."""
    found = [(path, path.stat()) for path in matching_files(folder, pattern)]
    return [(stat.st_mtime_ns, path, name_in(folder, path), stat.st_size) for path, stat in found]


def _unreadable(path: Path, error: OSError) -> DataError:
    return DataError(f"{path} cannot be read: {error.strerror}. Check the file and its permissions.")


def _opened(path: Path) -> File | DayaheadError:
    try:
        return opened(path)
    except (DataError, PassingError) as error:
        return error
    except OSError as error:
        return _unreadable(path, error)


def _parsed(jobs: Batch[tuple[File, Kind, Source]]) -> Batch[Readings | DayaheadError]:
    found = list[Readings | DayaheadError]()
    for job in jobs:
        try:
            found.append(parse(*job))
        except (DataError, PassingError) as error:
            found.append(error)
    return Batch(found)


def _if_ahead(new: Delivery) -> list[str]:
    if new.feed.kind in ("load", "weather") and new.last_at > pd.Timestamp.now("UTC") + AHEAD:
        return [f"its readings run into the future, to {new.last_at:%Y-%m-%d}. Check its dates."]
    return []


def warn_of_retirement(feed: Feed, arrived: Arrived) -> None:
    """Say what a changed option does to the readings that were stored under the old one."""
    if not feed.retires:
        return
    said = (
        f"site '{feed.site}': its '{feed.kind}' setting has changed, so what was read under the old one is set aside."
    )
    kept = [(old.first_at, old.last_at) for old in feed.versions if old.is_in_use]
    kept += [(new.first_at, new.last_at) for new in arrived.deliveries if new.feed is feed]
    # Another zone, or stamps that are ends, move the same readings by up to a day.
    lost = _days((old.first_at, old.last_at) for old in feed.retires) - _days(kept, margin=1)
    if lost and feed.definition.startswith("{"):
        said += (
            f" No file now has the readings of {name_days(list(lost))}. Bring those files back to have them read "
            "anew, or undo the change."
        )
    warn(said)


def _days(spans: Iterable[tuple[datetime | None, datetime | None]], margin: int = 0) -> set[date]:
    known = [(first.date(), last.date()) for first, last in spans if first and last and pd.notna(first)]
    return {first + timedelta(n) for first, last in known for n in range(-margin, (last - first).days + 1 + margin)}
