"""The ``[email]`` table."""

import re
from email.utils import getaddresses
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PositiveFloat, model_validator

from trap_core.config import Secret, SinkSettings

_THIS_MACHINE = ("localhost", "127.0.0.1", "::1")


def _one_address(text: str) -> str:
    found = getaddresses([text]) if text.isprintable() else []
    if len(found) != 1 or not re.fullmatch(r"[\w.!#$%&'*+/=?^`{|}~-]+@[\w.-]+", found[0][1], re.ASCII):
        raise ValueError(f"{text!r} is not one address, such as name@example.org or Name <name@example.org>")
    return text


Address = Annotated[str, AfterValidator(_one_address)]


class EmailSettings(SinkSettings):
    """Alerts by email. `host`, `sender` and `recipients` are required."""

    host: str | None = None
    """The SMTP server."""
    port: int | None = Field(default=None, ge=1, le=65535)
    """The server's port. By default 587, 465 or 25, according to `security`."""
    security: Literal["starttls", "tls", "none"] = "starttls"
    """With `starttls` or `tls` the server's certificate is verified, and nothing is ever sent in the clear."""
    ca_file: Path | None = None
    """Trust the authorities in this PEM file instead of the system's."""
    user: str | None = Field(default=None, coerce_numbers_to_str=True)
    """The name to log in with."""
    password: Secret | None = None
    """The password to log in with, best given as `{ env = "NAME" }`."""
    sender: Address | None = None
    """The address that messages come from."""
    recipients: tuple[Address, ...] = ()
    """The addresses that they go to."""
    timeout_seconds: PositiveFloat = 15
    """How many seconds to wait for the server."""

    @model_validator(mode="after")
    def _login_is_whole_and_private(self) -> Self:
        if (self.user is None) != (self.password is None):
            raise ValueError("give both user and password, or neither")
        if self.user and self.security == "none" and self.host not in _THIS_MACHINE:
            raise ValueError('the password would cross the network in the clear; set security to "starttls" or "tls"')
        return self
