"""What a dataset remembers of its last run, as a layer of config between the defaults and the file."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, SecretStr

from trap_core.config import MAY_CHANGE, Config
from trap_core.config.layers import Layer, Table, has_mark, nested_model
from trap_core.config.types import MASK

#: Where results go, where images come from and where the work is done are said anew by each command.
PER_RUN_HOOKS = frozenset(
    {"trap_alert_sinks", "trap_commands", "trap_database_dialects", "trap_executors", "trap_image_streams"}
)
#: Likewise. Header values are among them, since the next image has a time and a beam of its own.
_PER_RUN_KEYS = {"database", "dataset", "executor", "image", "images", "monitor", "plugins", "workers"}
#: The first release did not store which built-in plugins were left out. Of these, it shows.
_FIRST_BUILT_IN = {"association", "quality", "sourcefinder", "two_epoch", "variability"}
_MASKED_PASSWORD = re.compile(r":{0}(?=@)|(?<=[?&])\w+={0}&?".format(re.escape(MASK)))


@dataclass(frozen=True)
class Memory:
    """The settings and plugins of a run. With no arguments, those of a dataset that has had none."""

    settings: Table = field(default_factory=dict)
    plugins: frozenset[str] = frozenset()
    #: The built-in plugins that were left out. One that a later release added is not among them.
    without: frozenset[str] = frozenset()

    @classmethod
    def of_run(cls, run: Any) -> Self:
        """From a row of the table ``runs``."""
        settings, fingerprint = json.loads(run.config), json.loads(run.fingerprint)
        plugins = frozenset([*settings.get("plugins", ()), *fingerprint["plugins"]])
        if (without := fingerprint.get("left out")) is None:
            without = _FIRST_BUILT_IN - plugins - {metric[0] for metric in json.loads(run.metric_layout)}
        return cls(settings, plugins, frozenset(without))

    def core_layer(self) -> Layer:
        values = _usable(Config, {key: value for key, value in self.settings.items() if key not in _PER_RUN_KEYS})
        if catalogues := values.get("crossmatch", {}).get("catalogues"):
            values["crossmatch"]["catalogues"] = [path for path in catalogues if Path(path).exists()]
        return Layer(values)

    def plugin_layer(self, name: str, model: type[BaseModel], builtin: bool) -> Layer:
        """What an installed plugin marks ``MAY_CHANGE`` is mostly a header value or an address, and is left out."""
        per_run = () if builtin else [key for key, info in model.model_fields.items() if has_mark(info, MAY_CHANGE)]
        stored = {key: value for key, value in self.settings.get(name, {}).items() if key not in per_run}
        return Layer({name: _usable(model, stored)})


def _usable(model: type[BaseModel] | None, stored: Any) -> Any:
    """Stored values without their secrets, and without the keys that the model no longer has."""
    if isinstance(stored, list):
        return [_usable(model, each) for each in stored]
    if isinstance(stored, dict) and model:
        return {
            info.alias or key: _usable(nested_model(info), stored[key])
            for key, info in model.model_fields.items()
            if key in stored and not has_mark(info, SecretStr)
        }
    return _MASKED_PASSWORD.sub("", stored) if isinstance(stored, str) else stored
