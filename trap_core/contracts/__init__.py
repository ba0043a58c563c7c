"""What crosses a hook: the records, and the base classes of providers."""

from trap_core.contracts.accessor import Accessor, Limits
from trap_core.contracts.alert import Alert, AlertSink, CrossMatch, LightCurvePoint
from trap_core.contracts.association import Associator, Pairs, Positions
from trap_core.contracts.calibration import Calibration, Calibrator, Corrections, KnownSky
from trap_core.contracts.candidates import CandidateFlags, CandidateRule, Doubt, Findings, Nominee
from trap_core.contracts.dialect import Columns, Dialect
from trap_core.contracts.executor import LocalExecutor, RemoteExecutor
from trap_core.contracts.finder import Extraction, SourceFinder
from trap_core.contracts.grid import SkyGrid, Window
from trap_core.contracts.image import Beam, Image, Plane
from trap_core.contracts.maps import Coverage, NoiseMaps
from trap_core.contracts.measurements import Flag, Measurements
from trap_core.contracts.metric import Metric, Points
from trap_core.contracts.quality import ImageCheck, ImageSummary, SeriesCheck, Verdict
from trap_core.contracts.search import Find, JudgedFind, ReadPixels
from trap_core.contracts.store import PixelStore
from trap_core.contracts.stream import DroppedFrame, ImageStream
from trap_core.contracts.telescope import Band, Telescope
from trap_core.contracts.view import (
    EarlierImage,
    ImageContext,
    NewPoints,
    Sources,
    StandingCandidate,
    StepView,
    TiedPoints,
)

__all__ = [
    "Accessor",
    "Alert",
    "AlertSink",
    "Associator",
    "Band",
    "Beam",
    "Calibration",
    "Calibrator",
    "CandidateFlags",
    "CandidateRule",
    "Columns",
    "Corrections",
    "Coverage",
    "CrossMatch",
    "Dialect",
    "Doubt",
    "DroppedFrame",
    "EarlierImage",
    "Extraction",
    "Find",
    "Findings",
    "Flag",
    "Image",
    "ImageCheck",
    "ImageContext",
    "ImageStream",
    "ImageSummary",
    "JudgedFind",
    "KnownSky",
    "LightCurvePoint",
    "Limits",
    "LocalExecutor",
    "Measurements",
    "Metric",
    "NewPoints",
    "NoiseMaps",
    "Nominee",
    "Pairs",
    "PixelStore",
    "Plane",
    "Points",
    "Positions",
    "ReadPixels",
    "RemoteExecutor",
    "SeriesCheck",
    "SkyGrid",
    "SourceFinder",
    "Sources",
    "StandingCandidate",
    "StepView",
    "Telescope",
    "TiedPoints",
    "Verdict",
    "Window",
]
