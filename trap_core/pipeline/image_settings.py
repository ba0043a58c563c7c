"""The settings that bear on a single image. They are stored with it, so that a rebuild knows what still holds."""

import hashlib
import json
from typing import Any, NamedTuple, Self

from pydantic_core import to_jsonable_python

from trap_core.config.images import ImageSettings
from trap_core.ingest.supplied import supplied_for
from trap_core.pipeline.provenance import flatten
from trap_core.pipeline.providers import Providers

#: Only the checks against the series read these, and those need no pixels.
_SERIES_KEYS = ("quality.history", "quality.max_rms_rise")


class Digests(NamedTuple):
    """Hashes of the settings and plugins with which an image is checked and searched. The first release kept none."""

    checks: str | None
    search: str | None

    @classmethod
    def of(cls, providers: Providers) -> Self:
        registry, finder = providers.registry, providers.toolkit.finder

        def set_up(hook: str, only: object = None) -> list[Any]:
            names = {plugin.name for plugin, each in registry.providers_by_plugin(hook) if only in (None, each)}
            return [
                (name, flatten(registry.tables[name], "") if name in registry.tables else {}) for name in sorted(names)
            ]

        quality = {
            key: value for key, value in flatten(registry.config.quality, "quality.").items() if key not in _SERIES_KEYS
        }
        checks = [check.name for check in providers.toolkit.checks], quality, set_up("trap_quality_checks")
        search = finder.name, set_up("trap_source_finders", finder), set_up("trap_telescopes")
        return cls(
            *(hashlib.sha256(json.dumps(each, sort_keys=True).encode()).hexdigest()[:16] for each in (checks, search))
        )


def supplied_values(url: str, settings: ImageSettings) -> dict[str, Any]:
    """The header values that ``[image]`` gives for a file, as JSON holds them."""
    return {key: to_jsonable_python(found.value) for key, found in supplied_for(url, settings).items()}
