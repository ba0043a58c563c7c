"""What a person needs to decide on a candidate: its evidence in words, its epochs and pixels, and why it alerted."""

from trap_core.vetting.cutouts import Cutout, Stretch, north_up
from trap_core.vetting.decisions import alert_reasons
from trap_core.vetting.epochs import Epochs, neighbours, upper_limit
from trap_core.vetting.evidence import Evidence, WeighedDoubt, flag_meaning
from trap_core.vetting.explanation import Explanation, explain

__all__ = [
    "Cutout",
    "Epochs",
    "Evidence",
    "Explanation",
    "Stretch",
    "WeighedDoubt",
    "alert_reasons",
    "explain",
    "flag_meaning",
    "neighbours",
    "north_up",
    "upper_limit",
]
