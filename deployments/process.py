"""The process of one served run.

Each is forked from a process that has imported the libraries and done nothing else, which saves most of a run's time.
"""

import gc
import logging
import multiprocessing
import os
import signal
import sys
import threading
from contextlib import suppress
from multiprocessing import forkserver
from multiprocessing.process import BaseProcess
from uuid import UUID

from prefect.client.orchestration import get_client
from prefect.flow_engine import run_flow

from .environment import flush_events
from .register import FLOWS

PRELOADED = [__name__, "dayahead.outputs.markdown", "great_expectations"]


def launch(flow: str, run_id: UUID, niceness: int) -> BaseProcess:
    # Files in the project's folder must not be taken for modules.
    os.environ["PYTHONSAFEPATH"] = "1"
    # Python would warn at the end that it has cleaned up after Dask workers that were killed.
    os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")
    process: BaseProcess
    if sys.platform == "linux":
        forkserver.set_forkserver_preload(PRELOADED)
        # Inherited, so that Ctrl-C does not break into its imports with a traceback.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            forkserver.ensure_running()
        finally:
            signal.signal(signal.SIGINT, handler)
        process = multiprocessing.get_context("forkserver").Process(target=_run, args=(flow, run_id, niceness))
    else:
        # macOS's own libraries do not survive a fork.
        process = multiprocessing.get_context("spawn").Process(target=_run, args=(flow, run_id, niceness))
    process.start()
    return process


def kill(process: BaseProcess) -> None:
    """With its Dask workers. The store loses nothing by it but the open transaction."""
    process.kill()
    if process.pid:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    process.join()


def _end_with_serve() -> None:
    if serve := multiprocessing.parent_process():
        serve.join()
        os.killpg(os.getpid(), signal.SIGKILL)


def _run(flow: str, run_id: UUID, niceness: int) -> None:
    os.setpgid(0, 0)
    os.nice(niceness)
    gc.freeze()  # A collection would walk, and so copy, all that was imported.
    threading.Thread(target=_end_with_serve, daemon=True).start()
    # The numerical libraries' warnings mean nothing in serve's log.
    logging.captureWarnings(True)
    os.environ["PREFECT__FLOW_RUN_ID"] = str(run_id)
    with get_client(sync_client=True) as client:
        run = client.read_flow_run(run_id)
    run_flow(FLOWS[flow], flow_run=run, return_type="state")
    flush_events()
