"""Closing the runs whose process has gone. Prefect would show them as running for ever."""

import glob
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any
from uuid import UUID

from filelock import FileLock, Timeout
from prefect import Flow, State
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.filters import (
    FlowRunFilter,
    FlowRunFilterId,
    TaskRunFilter,
    TaskRunFilterState,
    TaskRunFilterStateType,
)
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.exceptions import ObjectNotFound
from prefect.states import Cancelled, Crashed

from ..flows.project import Project

UNDER_WAY = [StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]
INTERRUPTED = "Its process was killed, or its machine went down. What it had stored is kept."

_command: ContextVar[tuple[Project, ExitStack]] = ContextVar("command")


def close(client: SyncPrefectClient, run: FlowRun, state: State[Any]) -> FlowRun:
    """Give this state to a run that has no process, and to its open tasks. One that has ended stays as it is."""
    if run.state_type not in UNDER_WAY:
        return run
    if run.state_type == StateType.CANCELLING:
        state = Cancelled(message="It was cancelled in Prefect.")
    for task in client.read_task_runs(
        flow_run_filter=FlowRunFilter(id=FlowRunFilterId(any_=[run.id])),
        task_run_filter=TaskRunFilter(state=TaskRunFilterState(type=TaskRunFilterStateType(any_=UNDER_WAY))),
    ):
        client.set_task_run_state(task.id, state, force=True)
    client.set_flow_run_state(run.id, state, force=True)
    return client.read_flow_run(run.id)


def _mark(project: Project, run_id: object) -> Path:
    return Path(f"{project.store_path}.run-{run_id}.lock")


def _marks(project: Project) -> list[Path]:
    return list(project.store_path.parent.glob(f"{glob.escape(project.store_path.name)}.run-*.lock"))


@contextmanager
def marking(project: Project, flow: Flow[..., Any]) -> Iterator[Flow[..., Any]]:
    """For a command: the flow, whose run locks a file of its name. A kill frees the lock and leaves the file."""
    if _marks(project):
        with get_client(sync_client=True) as client:
            close_killed_commands(client, project)
    with ExitStack() as stack:
        stack.callback(_command.reset, _command.set((project, stack)))
        yield flow.with_options(on_running=[_lock_mark])


def _lock_mark(flow: Flow[..., Any], flow_run: FlowRun, state: State[Any]) -> None:
    """No closure, as Prefect pickles the flow with its hooks for Dask."""
    project, stack = _command.get()
    with suppress(OSError):
        stack.callback(_mark(project, flow_run.id).unlink, missing_ok=True)
        stack.enter_context(FileLock(_mark(project, flow_run.id), thread_local=False))


def close_killed_commands(client: SyncPrefectClient, project: Project) -> list[FlowRun]:
    """Gives the runs that were still open."""
    closed = []
    for path in _marks(project):
        with suppress(Timeout, OSError), FileLock(path, timeout=0):
            with suppress(ObjectNotFound, ValueError):
                run = client.read_flow_run(UUID(path.stem.rpartition(".run-")[2]))
                if run.state_type in UNDER_WAY:
                    closed.append(close(client, run, Crashed(message=INTERRUPTED)))
            path.unlink(missing_ok=True)
    return closed
