"""A project's deployments on the Prefect server, under a name that no other project has there."""

import re
import socket
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any
from uuid import UUID, uuid4

from prefect import Flow
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.filters import DeploymentFilter, DeploymentFilterId, FlowFilter, FlowFilterName
from prefect.schedules import Cron

from ..flows.backtest import backtest
from ..flows.experiment import experiment
from ..flows.forecast import backfill, forecast
from ..flows.pretrain import pretrain
from ..flows.project import Project
from ..flows.score import score
from .schedules import Daily

DAILY: tuple[Flow[..., Any], ...] = (forecast, score)
LONG: tuple[Flow[..., Any], ...] = (backfill, backtest, experiment, pretrain)
FLOWS = {flow.name: flow for flow in (*DAILY, *LONG)}


@dataclass(frozen=True)
class Owner:
    """The project that a deployment serves: its store's folder, and a `token` that is kept there."""

    host: str
    folder: str
    token: str

    def __str__(self) -> str:
        return f"Served from `{self.folder}` on {self.host} ({self.token})."

    def continues(self, other: "Owner") -> bool:
        """A container changes its host's name, a move changes the folder, and a copy keeps the token."""
        if self.folder == other.folder:
            return self.host == other.host or self.token == other.token
        return (self.host, self.token) == (other.host, other.token) and not Path(other.folder).exists()


def owner_of(project: Project) -> Owner:
    file = project.state_folder / "token"
    if not file.exists():
        file.write_text(uuid4().hex[:8])
    return Owner(socket.gethostname(), str(project.store_path.parent.resolve()), file.read_text().strip())


def owner_in(description: str | None) -> Owner | None:
    found = re.search(r"Served from `(.*)` on (.*) \((.*)\)\.", description or "")
    return Owner(found[2], found[1], found[3]) if found else None


def plain_name(project: Project) -> str:
    return re.sub(r"[^\w-]+", "-", project.settings.path.parent.name).strip("-") or "dayahead"


def free_name(plain: str, owner: Owner, taken: Mapping[str, Owner | None]) -> str:
    """The name that the project has already, or else the first of `plain`, `plain-2`, … that nobody has."""
    for name, other in sorted(taken.items()):
        if other and owner.continues(other) and re.fullmatch(rf"{re.escape(plain)}(-\d+)?", name):
            return name
    return next(name for n in count(1) if (name := f"{plain}-{n}" if n > 1 else plain) not in taken)


def names_taken(client: SyncPrefectClient) -> dict[str, Owner | None]:
    """Those of a work pool have no owner. Those that an earlier release served name none, and are free to take."""
    taken, flows, offset = dict[str, Owner | None](), FlowFilter(name=FlowFilterName(any_=["forecast"])), 0
    while page := client.read_deployments(flow_filter=flows, offset=offset):
        offset += len(page)
        taken |= {d.name: owner for d in page if (owner := owner_in(d.description)) or d.work_pool_name}
    return taken


@dataclass(frozen=True)
class Registered:
    """`ids` and `schedules` are by flow."""

    name: str
    ids: Mapping[str, UUID]
    schedules: Mapping[str, Sequence[Daily]]


def _as_cron(daily: Daily) -> DeploymentScheduleCreate:
    cron = f"{daily.at.minute} {daily.at.hour} * * *"
    schedule = Cron(cron, timezone=daily.timezone, parameters=dict(daily.parameters), slug=daily.slug)
    return DeploymentScheduleCreate.from_schedule(schedule)


def register(
    client: SyncPrefectClient, name: str, owner: Owner, schedules: Mapping[str, Sequence[Daily]]
) -> Registered:
    """Each is written whole, which drops its former schedules. Prefect's `apply` would keep them beside the new."""
    ids = {}
    for flow in FLOWS.values():
        summary = (flow.description or "").partition("\n")[0]
        ids[flow.name] = client.create_deployment(
            client.create_flow_from_name(flow.name),
            name,
            version=flow.version,
            schedules=[_as_cron(schedule) for schedule in schedules.get(flow.name, ())],
            description=f"{summary}\n\n{owner}",
            entrypoint=f"{flow.fn.__module__}.{flow.fn.__name__}",
            parameter_openapi_schema=flow.parameters.model_dump_for_openapi(),
            enforce_parameter_schema=True,
        )
        if flow.name in schedules:
            # Left to the server's scheduler, a run that is due in the next seconds would be lost.
            client.request("POST", "/deployments/{id}/schedule", path_params={"id": ids[flow.name]})
    return Registered(name, ids, schedules)


def is_intact(client: SyncPrefectClient, registered: Registered, owner: Owner) -> bool:
    """Not if one was deleted, or if another project took the name in the same moment."""
    ours = DeploymentFilter(id=DeploymentFilterId(any_=list(registered.ids.values())))
    owners = [owner_in(deployment.description) for deployment in client.read_deployments(deployment_filter=ours)]
    return owners == [owner] * len(registered.ids)


def is_paused(client: SyncPrefectClient, deployment_id: UUID) -> bool:
    deployment = client.read_deployment(deployment_id)
    return deployment.paused or not any(schedule.active for schedule in deployment.schedules)


def pause(client: SyncPrefectClient, registered: Registered) -> None:
    """This also removes the runs that their schedules have made."""
    for flow in registered.schedules:
        client.pause_deployment(registered.ids[flow])


def resume(client: SyncPrefectClient, registered: Registered) -> None:
    for flow, deployment_id in registered.ids.items():
        client.resume_deployment(deployment_id)
        if flow in registered.schedules:
            client.request("POST", "/deployments/{id}/schedule", path_params={"id": deployment_id})
