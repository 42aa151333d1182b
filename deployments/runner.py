"""Carrying out the runs of a project's deployments as they come due.

Prefect's own runner has one queue for all, ends when its server is away, and does not tell how a run went.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from multiprocessing.process import BaseProcess
from typing import Any
from uuid import UUID

from prefect import State
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import (
    FlowRunFilter,
    FlowRunFilterDeploymentId,
    FlowRunFilterState,
    FlowRunFilterStateType,
)
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.client.schemas.responses import FlowRunResponse, SetStateStatus
from prefect.exceptions import ObjectNotFound
from prefect.states import Cancelled, Crashed, Pending

from .interrupted import INTERRUPTED, UNDER_WAY, close
from .process import kill, launch
from .register import DAILY, LONG


@dataclass(frozen=True)
class Lane:
    """Runs wait only for those of their own lane."""

    flows: Sequence[str]
    at_once: int
    niceness: int


LANES = (Lane([flow.name for flow in DAILY], 2, 0), Lane([flow.name for flow in LONG], 1, 5))


@dataclass
class Runner:
    """`ids` are the deployments', by flow. `processes` has each run's flow and process until its end is told."""

    client: SyncPrefectClient
    ids: Mapping[str, UUID] = field(default_factory=dict)
    processes: dict[UUID, tuple[str, BaseProcess]] = field(default_factory=dict)

    def start(self, flow: str, **parameters: Any) -> bool:
        """Queue a run, unless the same is waiting already."""
        if any(run.parameters == parameters for run in self._due([flow])):
            return False
        self.client.create_flow_run_from_deployment(self.ids[flow], parameters=parameters)
        return True

    def is_busy_with(self, flow: str) -> bool:
        return any(flow == running for running, _ in self.processes.values()) or bool(self._due([flow]))

    def _due(self, flows: Sequence[str]) -> list[FlowRunResponse]:
        """The oldest first. Asking also tells the server that these deployments are served."""
        ids = [self.ids[flow] for flow in flows]
        return self.client.get_scheduled_flow_runs_for_deployments(ids, scheduled_before=datetime.now(UTC))

    def take_up(self) -> None:
        flow_of = {deployment_id: flow for flow, deployment_id in self.ids.items()}
        for lane in LANES:
            for run in self._due(lane.flows):
                if sum(flow in lane.flows for flow, _ in self.processes.values()) >= lane.at_once:
                    break
                if run.deployment_id and run.id not in self.processes and self._claim(run.id):
                    flow = flow_of[run.deployment_id]
                    self.processes[run.id] = flow, launch(flow, run.id, lane.niceness)

    def _claim(self, run_id: UUID) -> bool:
        return self.client.set_flow_run_state(run_id, Pending()).status == SetStateStatus.ACCEPT

    def ended(self) -> Iterator[FlowRun]:
        """The runs that have ended, with those that were cancelled and those that an earlier `serve` left open."""
        open_runs = FlowRunFilter(
            deployment_id=FlowRunFilterDeploymentId(any_=list(self.ids.values())),
            state=FlowRunFilterState(type=FlowRunFilterStateType(any_=UNDER_WAY)),
        )
        for run in self.client.read_flow_runs(flow_run_filter=open_runs):
            if run.id not in self.processes:
                yield close(self.client, run, Crashed(message=INTERRUPTED))
            elif run.state_type == StateType.CANCELLING:
                kill(self.processes[run.id][1])
        for run_id, (_, process) in list(self.processes.items()):
            if process.exitcode is not None:
                yield from self._release(run_id, Crashed(message=cause_of(process.exitcode)))

    def stop(self) -> Iterator[FlowRun]:
        for _, process in self.processes.values():
            kill(process)
        for run_id in list(self.processes):
            yield from self._release(run_id, Cancelled(message="`serve` was stopped. What the run had stored is kept."))

    def _release(self, run_id: UUID, otherwise: State[Any]) -> Iterator[FlowRun]:
        """It is forgotten only once the server has answered, so that no end goes untold."""
        try:
            run = close(self.client, self.client.read_flow_run(run_id), otherwise)
        except ObjectNotFound:
            run = None
        kill(self.processes.pop(run_id)[1])
        if run and run.state and run.state.is_final():
            yield run


def cause_of(exit_code: int) -> str:
    if exit_code == -9:
        return "Its process was killed, most likely for lack of memory. Use fewer workers, and retry it."
    return f"Its process ended with status {exit_code} before the run did. Retry it; --verbose shows more."
