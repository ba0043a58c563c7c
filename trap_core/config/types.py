"""The building blocks of config models."""

from __future__ import annotations

import os
import re
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainSerializer, SecretStr

if TYPE_CHECKING:
    from trap_core.contracts import Alert

MASK = "***"

#: Annotates a setting that cannot change results, so it may differ between runs on one dataset.
#: A dataset does not remember such a setting of an installed plugin.
MAY_CHANGE = "may change"
#: Annotates text that is relative to the config file, unless it is a URL. ``Path`` settings always are.
ANCHORED = "anchored"


class Settings(BaseModel):
    """The base of every config table. Unknown keys are errors, and a field's docstring is its help."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )


def mask_passwords(text: str) -> str:
    """The text with the password of any URL in it hidden."""
    return _masked(text, r"\S")


def _mask_location(location: str) -> str:
    """Where the whole text is one URL, even a password with spaces can be told from what follows it."""
    return _masked(location, r"[\s\S]")


def _masked(text: str, character: str) -> str:
    text = re.sub(rf"(://[^:/@\s]*:){character}*@", rf"\1{MASK}@", text)
    return re.sub(rf"(?i)([?&]\w*(?:password|properties)=)(?:(?!&){character})*", rf"\1{MASK}", text)


def _from_environment(value: Any) -> Any:
    if isinstance(value, dict) and set(value) == {"env"}:
        if str(value["env"]) not in os.environ:
            raise ValueError(f"the environment variable {value['env']} is not set")
        return os.environ[str(value["env"])]
    # `--set` reads a password of digits as a number.
    return str(value) if type(value) is int else value


#: Text that is never printed or stored. Users give it directly, or as ``{ env = "NAME" }``.
Secret = Annotated[SecretStr, BeforeValidator(_from_environment), PlainSerializer(lambda _: MASK)]

#: A path or a URL, which may be given as ``{ env = "NAME" }``. A password in it is never printed or stored.
Location = Annotated[str, BeforeValidator(_from_environment), PlainSerializer(_mask_location), ANCHORED]


_Kind = Literal["likely", "marginal", "variable"]


class SinkSettings(Settings):
    """The base of an alert sink's table, with the filters that every sink offers."""

    kinds: Annotated[tuple[_Kind, ...], MAY_CHANGE] = ("likely", "marginal", "variable")
    """Of the alerts that are raised, deliver these kinds."""
    min_significance: Annotated[float, MAY_CHANGE] = 0
    """Deliver only alerts of at least this many σ."""

    def accepts(self, alert: Alert) -> bool:
        """Whether ``alert`` passes the filters."""
        return alert.kind in self.kinds and alert.significance >= self.min_significance


def with_sink_filters(model: type[Settings] | None) -> type[Settings]:
    """The table of a plugin that has a sink. It gains the filters, unless it has its own use for their names."""
    if model and (model.model_fields.keys() & SinkSettings.model_fields.keys() or hasattr(model, "accepts")):
        return model
    bases = (model, SinkSettings) if model and model is not Settings else (SinkSettings,)
    return type(bases[0].__name__, bases, {"__doc__": bases[0].__doc__, "__module__": __name__})
