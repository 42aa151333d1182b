"""Prefect's server as a child process: the project's own, or a temporary one for a command that has no other.

It is launched from here so that it starts while this process is still importing, and ends even if this one is killed.
"""

import atexit
import gc
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from ..errors import DayaheadError

START_SECONDS = 300
STOP_SECONDS = 10


def is_healthy(api_url: str, timeout_seconds: float = 5) -> bool:
    """For a server on this machine."""
    try:
        with build_opener(ProxyHandler({})).open(f"{api_url}/health", timeout=timeout_seconds):
            return True
    except (OSError, ValueError):
        return False


def api_url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/api"


@contextmanager
def child_server(listener: socket.socket, log: Path | None = None) -> Iterator[Callable[[], None]]:
    """Gives a function that waits until the server answers. With no `log` to keep, the server is a temporary one."""
    if os.name != "posix":
        listener.close()
        raise DayaheadError(
            "dayahead cannot start a Prefect server on Windows. Use WSL, or run `prefect server start` and set "
            "PREFECT_API_URL to its address."
        )
    command = [sys.executable, "-P", "-m", __name__, str(listener.fileno()), *([str(log.parent)] if log else [])]
    api_url = api_url_of(listener)
    with log.open("w+") if log else tempfile.TemporaryFile("w+") as output:
        with listener:
            server = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                pass_fds=[listener.fileno()],
                start_new_session=True,
            )

        def wait() -> None:
            if not is_healthy(api_url, START_SECONDS):
                output.seek(0)
                cause = ["it gave no answer", *output.read().strip().splitlines()][-1]
                raise DayaheadError(
                    f"Prefect's server is not running: {cause}. Check the free space in "
                    f"{log.parent if log else tempfile.gettempdir()}, or set PREFECT_API_URL to a running server."
                )

        try:
            yield wait
        finally:
            server.communicate()


def _end_with_parent(stop: Callable[[], None]) -> None:
    """The pipe closes when the parent ends, however it ends."""

    def watch() -> None:
        while os.read(sys.stdin.fileno(), 1024):
            pass
        stop()
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


def _create_tables(database: Path) -> None:
    """An empty database needs only today's tables. Replaying Prefect's migrations would take ten seconds."""
    from prefect.server.database import provide_database_interface
    from sqlalchemy import create_engine
    from sqlalchemy.schema import CreateIndex, CreateTable

    with create_engine(f"sqlite:///{database}").begin() as connection:
        connection.exec_driver_sql("PRAGMA synchronous = OFF")
        for table in provide_database_interface().Base.metadata.tables.values():
            connection.execute(CreateTable(table))
            for index in table.indexes:
                if index.unique:
                    connection.execute(CreateIndex(index))


def _serve_for_a_while(listener: socket.socket) -> None:
    home = Path(tempfile.mkdtemp(prefix="dayahead-prefect-"))
    _end_with_parent(lambda: shutil.rmtree(home, ignore_errors=True))
    atexit.register(shutil.rmtree, home, ignore_errors=True)
    database = home / "prefect.db"
    for name in ("SERVER_API_AUTH_STRING", "API_DATABASE_CONNECTION_URL", "PROFILES_PATH", "PROFILE"):
        os.environ.pop(f"PREFECT_{name}", None)
    os.environ.update(
        PREFECT_HOME=str(home),
        PREFECT_SERVER_DATABASE_CONNECTION_URL=f"sqlite+aiosqlite:///{database}",
        PREFECT_SERVER_DATABASE_MIGRATE_ON_START="false",
        PREFECT_SERVER_REGISTER_BLOCKS_ON_START="false",
        PREFECT_SERVER_UI_ENABLED="false",
        # Nobody can look at this server's events, so no time is spent on recording them.
        PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED="false",
        PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED="false",
        PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_ENABLED="false",
    )
    gc.disable()  # Collecting during the imports costs a second and frees next to nothing.
    import uvicorn
    from prefect.server.api.server import create_app

    _create_tables(database)
    app = create_app(ephemeral=True, final=True)
    gc.enable()
    uvicorn.Server(uvicorn.Config(app, log_level="error")).run([listener])


def pruning(folder: Path) -> dict[str, str]:
    """Prefect's setting that deletes old runs, if the database is in `folder`. Any other may hold others' runs too."""
    from prefect.settings import get_current_settings

    server = get_current_settings().server
    url = server.database.connection_url.get_secret_value() if server.database.connection_url else ""
    is_ours = Path(url.removeprefix("sqlite+aiosqlite:///")).resolve() == (folder / "prefect/prefect.db").resolve()
    is_left_to_us = "enabled" not in server.services.db_vacuum.model_fields_set
    return {"PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs"} if is_ours and is_left_to_us else {}


def _serve_for_good(listener: socket.socket, folder: Path) -> None:
    gc.disable()
    from prefect.context import refresh_global_settings_context

    os.environ.update(pruning(folder))
    refresh_global_settings_context()

    import uvicorn
    from prefect.server.api.server import create_app

    server = uvicorn.Server(uvicorn.Config(create_app(final=True), log_level="error", timeout_graceful_shutdown=2))
    gc.freeze()  # Or each full collection would walk all that was imported.
    gc.enable()

    def stop() -> None:
        # A migration that is cut off could leave the run history unreadable, so a start is seen through.
        threading.main_thread().join(0 if server.started else START_SECONDS / 5)
        server.should_exit = True
        threading.main_thread().join(STOP_SECONDS)

    _end_with_parent(stop)
    server.run([listener])


if __name__ == "__main__":
    if sys.argv[2:]:
        _serve_for_good(socket.socket(fileno=int(sys.argv[1])), Path(sys.argv[2]))
    else:
        _serve_for_a_while(socket.socket(fileno=int(sys.argv[1])))
