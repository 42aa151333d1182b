"""Where a site's readings come from."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from .values import Name, Table, Zone


def _path_as_table(value: Any) -> Any:
    return {"path": value} if isinstance(value, str | list) else value


class Source(Table):
    """A file, a glob or a list of them, and whatever the files do not say about themselves."""

    path: str | Annotated[tuple[str, ...], Field(min_length=1)]
    timezone: Zone | None = None
    unit: str | None = None
    cumulative: bool | None = None
    stamps: Literal["start", "end"] | None = None
    column: Name | None = None
    meter: Name | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None

    @property
    def patterns(self) -> tuple[str, ...]:
        return (self.path,) if isinstance(self.path, str) else self.path


class Service(Table):
    """A weather service."""

    provider: Literal["open-meteo"]
    base_url: str | None = None
    api_key_env: str | None = None
    timeout_seconds: float = Field(20, gt=0, le=300)


def source_or_service(value: Any) -> Any:
    """Chosen here, so that an error speaks of the one kind of table that was meant."""
    if value is None or isinstance(value, Source | Service):
        return value
    value = _path_as_table(value)
    return (Service if isinstance(value, dict) and "provider" in value else Source).model_validate(value)


Files = Annotated[Source, BeforeValidator(_path_as_table)]
