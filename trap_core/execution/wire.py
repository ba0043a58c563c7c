"""Tasks and results as JSON. Every value comes back exactly, and only the listed records can be built."""

import base64
import math
from collections.abc import Mapping
from dataclasses import fields
from datetime import datetime
from typing import Any

import numpy as np

from trap_core.contracts import (
    Beam,
    Calibration,
    Corrections,
    Coverage,
    Extraction,
    ImageContext,
    Measurements,
    NoiseMaps,
    Plane,
    SkyGrid,
    Verdict,
)
from trap_core.execution.pixel_tasks import PixelTask
from trap_core.execution.tasks import Examined, ForcedTask, Targets

#: ``Image`` is not among them, so pixels cannot be sent by mistake.
_RECORDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(Beam, Coverage, Extraction, Measurements, NoiseMaps, Plane, SkyGrid, Verdict),
        *(Calibration, Corrections, Examined, ForcedTask, ImageContext, PixelTask, Targets),
    )
}
_NUMERIC_KINDS = "biuf"


def encode(value: Any) -> Any:
    """What JSON lacks becomes an object whose one key names the type."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return [encode(each) for each in value]
    if isinstance(value, Corrections):
        return {"Corrections": encode(value._asdict())["dict"]}
    if isinstance(value, tuple):
        return {"tuple": [encode(each) for each in value]}
    if isinstance(value, Mapping):
        return {"dict": {key: encode(each) for key, each in value.items()}}
    if isinstance(value, datetime):
        return {"time": value.isoformat()}
    if isinstance(value, np.ndarray) and value.dtype.kind in _NUMERIC_KINDS:
        return {"array": [value.dtype.str, list(value.shape), base64.b64encode(value.tobytes()).decode()]}
    for name, kind in _RECORDS.items():
        if isinstance(value, kind):
            return {name: {field.name: encode(getattr(value, field.name)) for field in fields(kind) if field.init}}
    raise TypeError(f"a {type(value).__name__} cannot pass between the pipeline and a worker")


def decode(data: Any) -> Any:
    if isinstance(data, list):
        return [decode(each) for each in data]
    if not isinstance(data, dict):
        return data
    ((kind, content),) = data.items()
    match kind:
        case "float":
            return float(content)
        case "tuple":
            return tuple(decode(content))
        case "time":
            return datetime.fromisoformat(content)
        case "array" if np.dtype(content[0]).kind in _NUMERIC_KINDS:
            array = np.frombuffer(base64.b64decode(content[2]), content[0]).reshape(content[1])
            return array.astype(array.dtype.newbyteorder("="))
        case _ if kind == "dict" or kind in _RECORDS:
            values = {key: decode(each) for key, each in content.items()}
            return values if kind == "dict" else _RECORDS[kind](**values)
    raise ValueError(f"{kind!r} is not a type that passes between the pipeline and a worker")
