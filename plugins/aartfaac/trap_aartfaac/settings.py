"""The ``[aartfaac]`` table."""

from typing import Annotated, Any, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from trap_core.config import MAY_CHANGE, Settings

Host = Annotated[str, Field(pattern=r"^([\w-]{1,63}(\.[\w-]{1,63})*\.?|[0-9A-Fa-f:]*:[0-9A-Fa-f]*:[0-9A-Fa-f:.]*)$")]
Port = Annotated[int, Field(ge=1, le=65535)]


class AartfaacSettings(Settings):
    """AARTFAAC. With `hosts` and `ports`, a run that is given no files reads the stream."""

    min_elevation: float = Field(default=10, ge=0, lt=90)
    """Flag sources that are less than this many degrees above the horizon."""
    flux_error_fraction: float = Field(default=0.1, ge=0, le=1)
    """The calibration error of a flux, where the field has too few sources to measure it."""
    hosts: Annotated[tuple[Host, ...], MAY_CHANGE] = ()
    """The imager's host name or address: one for all ports, or one for each."""
    ports: Annotated[tuple[Port, ...], MAY_CHANGE] = ()
    """The imager's TCP ports, one for each band."""
    reconnect_seconds: Annotated[PositiveFloat, MAY_CHANGE] = 1
    """The seconds to wait before connecting again."""
    idle_seconds: Annotated[PositiveFloat, MAY_CHANGE] = 30
    """Take a connection for dead when nothing has arrived for this many seconds."""
    max_frame_mb: Annotated[PositiveFloat, MAY_CHANGE] = 128
    """Drop a frame that claims more megabytes of pixels than this."""

    @field_validator("ports", mode="before")
    @classmethod
    def _one_port_is_a_list(cls, value: Any) -> Any:
        return [value] if isinstance(value, int) else value

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if bool(self.hosts) != bool(self.ports):
            raise ValueError("the stream needs both hosts and ports")
        if len(self.hosts) not in (1, len(self.ports)):
            raise ValueError("hosts must name one host, or one for each port")
        if len(set(self.addresses())) < len(self.ports):
            raise ValueError("ports names the same port of a host twice")
        return self

    def addresses(self) -> list[tuple[str, int]]:
        """The host and the port of each band."""
        return [(self.hosts[place % len(self.hosts)], port) for place, port in enumerate(self.ports)]
