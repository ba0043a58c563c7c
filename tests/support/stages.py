"""Stages with no database: a past that is kept in memory, and the steps of scripted images."""

from collections import defaultdict

import numpy as np

from tests.support.pipeline import ScriptedFinder, plugin, registry_with
from trap_core.archive.points import tied_points
from trap_core.contracts import TiedPoints
from trap_core.execution.lookahead import ExaminedStep
from trap_core.execution.tasks import ForcedTask
from trap_core.pipeline.providers import Providers
from trap_core.pipeline.records import Totals
from trap_core.pipeline.state.catalogue import Catalogue
from trap_core.pipeline.state.earlier_steps import ImageStatistics
from trap_core.pipeline.state.pointings import Pointings
from trap_core.pipeline.step import work_out_step


class StepsInMemory:
    """``EarlierSteps`` and ``Workers`` in one, for images of one pointing and band."""

    def __init__(self, *plugins, settings=None):
        finder = plugin("scripted", trap_source_finders=lambda: [ScriptedFinder()])
        self.providers = Providers(registry_with(finder, *plugins, settings=settings))
        self.config = self.providers.config
        self.totals, self.pointings, self.bands, self.latest_time = Totals(), Pointings(), [], None
        self.known = Catalogue(self.providers.layout.size)
        self._images, self._pixels, self._statistics, self._points = {}, {}, [], defaultdict(list)

    def examined(self, *images):
        return ExaminedStep([self.providers.toolkit.examine(image) for image in images], [], [])

    def add(self, *images):
        result = work_out_step(self.examined(*images), self, self.providers, self)
        self.totals, self.known = result.totals, result.catalogue
        self.pointings, self.bands = result.admission.pointings, result.admission.bands
        self._images |= result.images
        for each in result.admission.images:
            self.latest_time, self._pixels[each.image_id] = each.plane.time, each.examined.image
            self._statistics.append(ImageStatistics(each.summary, np.nan))
        for measured in (each.measurements for each in result.curves):
            for n, source_id in enumerate(self.known["source_id"][measured.links.rows]):
                self._points[source_id].append(measured.points[n : n + 1])
        return result

    def force(self, task, window=None, targets=None):
        """The workers take a task, and the earlier steps a part of an image."""
        if window is None:
            return lambda: self.providers.toolkit.force(task)
        part = self.cutout(task, window)
        return self.force(ForcedTask(part.plane, task.maps.cut(window), [targets], part))()[0]

    def catalogue(self, cones):
        return self.known

    def simultaneous(self, planes):
        return []

    concurrent = simultaneous

    def observed(self):
        return set()

    def statistics(self, field_id, band_id, stokes):
        return self._statistics

    def images(self, field_id, band_id, order, limit, stokes="I"):
        return list(self._images.values())[::-1][:limit]

    def image(self, image_id):
        return self._images[image_id]

    def points(self, source_id, band_id, limit, stokes="I"):
        return TiedPoints.concatenate([tied_points([])[0], *self._points[source_id][-limit:]])

    def measurement_id(self, source_id, image_id):
        return next(int(each.measurement_id[0]) for each in self._points[source_id] if each.image_id[0] == image_id)

    def cutout(self, image, window):
        return self._pixels[image.image_id].cut(window)
