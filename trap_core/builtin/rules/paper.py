"""The rules of Swinbank et al. 2015, section 5.1, for those who want its decisions exactly."""

import numpy as np

from trap_core.config import Config
from trap_core.contracts import CandidateRule, Findings, Nominee, StepView, TiedPoints
from trap_core.sky import Floats


class PaperNewSource(CandidateRule):
    """Likely if some earlier image would have shown it even at its noisiest, marginal if at its quietest."""

    name = "paper_new_source"

    def __init__(self, config: Config) -> None:
        self._margin = config.transients.margin

    def nominate(self, view: StepView) -> Findings:
        nominees = []
        for image, kind, sources, points in view.new_points:
            if kind != "blind" or not (new := view.sources.is_new[sources]).any():
                continue
            sources, peak = sources[new], points.peak_flux[new]
            worst_limit, best_limit, best_rms = np.full((3, len(sources)), np.inf)
            for earlier, covers, _ in view.earlier_images(image, sources):
                gain, sigmas = 1 / earlier.calibration.nodes.flux_scale.mean(), earlier.detection_sigma + self._margin
                np.minimum(worst_limit, earlier.rms_max * gain * sigmas, out=worst_limit, where=covers)
                np.minimum(best_limit, earlier.rms_min * gain * sigmas, out=best_limit, where=covers)
                np.minimum(best_rms, earlier.rms_max * gain, out=best_rms, where=covers)
            nominees += [
                Nominee(
                    source=int(sources[n]),
                    kind="likely" if peak[n] >= worst_limit[n] else "marginal",
                    image_id=image.image_id,
                    change=peak[n],
                    significance=peak[n] / best_rms[n],
                )
                for n in np.flatnonzero(peak >= best_limit)
            ]
        ranked = sorted(nominees, key=lambda each: (each.kind == "likely", each.significance))
        return Findings(list({nominee.source: nominee for nominee in ranked}.values()))


class PaperVariable(CandidateRule):
    """V, η and P all reach their thresholds. The significance is √(χ² − degrees of freedom)."""

    name = "paper_variable"
    #: The points, the detections, and the most σ above the detection threshold.
    state_size = 3
    metrics = ("v", "eta", "p_variable")

    def __init__(self, config: Config) -> None:
        self._settings = config.transients

    def update(self, state: Floats, points: TiedPoints) -> Floats:
        count, detections, excess = state.T
        return np.transpose(
            [count + 1, detections + np.isfinite(points.excess_sigma), np.fmax(excess, points.excess_sigma)]
        )

    def nominate(self, view: StepView) -> Findings:
        settings, nominees, steady = self._settings, [], set()
        for image, _, sources, points in view.new_points:
            count, detections, excess = view.states(self.name)[image.band_id][sources].T
            v, eta, probability = (view.metric(column, image.band_id, sources) for column in self.metrics)
            # A noise spike followed by zeros passes every cut on V and η.
            real = (
                (detections >= 2) | ((detections > 0) & (excess >= settings.margin)) | view.sources.monitored[sources]
            )
            varies = (v >= settings.min_v) & (eta >= settings.min_eta) & (probability >= settings.min_probability)
            varies &= real & (count >= settings.min_points)
            steady |= {(source, image.band_id) for source in sources[~varies].tolist()}
            nominees += [
                Nominee(
                    source=int(sources[n]),
                    kind="variable",
                    image_id=image.image_id,
                    change=v[n] * max(abs(points.int_flux[n]), points.int_flux_err[n]),
                    significance=np.sqrt(max(eta[n] - 1, 0) * (count[n] - 1)),
                )
                for n in np.flatnonzero(varies)
            ]
        standing = [(source, each.band_id) for (source, kind), each in view.candidates.items() if kind == "variable"]
        return Findings(
            nominees, lapsed=[(source, "variable") for source, band in standing if (source, band) in steady]
        )
