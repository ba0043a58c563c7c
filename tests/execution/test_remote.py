import json
from concurrent.futures import Future
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from threading import Timer

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from tests.support.cli import exports, rows, trap
from tests.support.realtime import observe, registry, series
from trap_core import hookimpl
from trap_core.config import Secret, Settings
from trap_core.config.layers import Layer
from trap_core.contracts import RemoteExecutor
from trap_core.errors import TrapError, WorkerLost
from trap_core.execution import wire, worker_spec
from trap_core.pipeline.run import Request, run_pipeline
from trap_core.registry.discovery import Installed, discover
from trap_core.registry.plugins import Registry
from trap_core.worker import execute


def there_and_back(value):
    return wire.decode(json.loads(json.dumps(wire.encode(value), allow_nan=False)))


LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.datetimes()
KEYS = st.sampled_from(["float", "array", "Plane", "dict"]) | st.text()


@given(st.recursive(LEAVES, lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(KEYS, inner)))
def test_values_come_back_exactly(value):
    assert repr(there_and_back(value)).replace(", fold=1", "") == repr(value).replace(", fold=1", "")


@given(arrays.arrays(st.sampled_from(["f4", "f8", "i8", "?"]), arrays.array_shapes(min_side=0, max_dims=2)))
def test_arrays_come_back_bit_for_bit(array):
    back = there_and_back(array.T)
    assert (back.dtype, back.shape, back.tobytes()) == (array.dtype, array.T.shape, array.T.tobytes())
    assert back.flags.writeable


def test_a_file_name_that_is_not_unicode_comes_back():
    plane = replace(observe(0).plane, url="/data/\udcff.fits")
    assert there_and_back(plane) == plane


@pytest.mark.parametrize("value", [observe(0), np.array([None]), object()])
def test_pixels_and_objects_are_not_encoded(value):
    with pytest.raises(TypeError):
        wire.encode(value)


@pytest.mark.parametrize("data", [{"Image": {}}, {"os.system": {}}, {"array": ["O", [1], "AAAAAAAAAAA="]}])
def test_only_listed_types_are_decoded(data):
    with pytest.raises(ValueError, match="not a type"):
        wire.decode(data)


class Inline(RemoteExecutor):
    name = "inline"

    def __init__(self, work=execute):
        self.work, self.tasks = work, []

    def running(self, workers):
        return nullcontext()

    def submit(self, task):
        self.tasks.append(task)
        future = Future()
        try:
            future.set_result(self.work(task))
        except WorkerLost as error:
            future.set_exception(error)
        return future


def run(executor, settings=()):
    return run_pipeline(registry(settings, trap_executors=[executor]), Request(["images"]))


def test_tasks_hold_no_pixels_and_nothing_of_the_writers():
    series()
    executor = Inline()
    run(executor, {"jsonl.path": "private.jsonl", "database.url": "private.db", "sourcefinder.detection_sigma": 7})
    assert all("private" not in task and len(task) < 128 * 128 for task in executor.tasks)
    sent = json.loads(json.loads(executor.tasks[-1])["worker_spec"])
    assert set(sent["plugins"]) == {"fits", "quality", "sourcefinder"}
    assert sent["settings"]["sourcefinder"] == {"detection_sigma": 7}


def test_a_plugins_secret_stays_behind(monkeypatch):
    class Table(Settings):
        key: Secret
        token: Secret

    class Plugin:
        trap_settings = staticmethod(hookimpl(lambda: Table))
        trap_quality_checks = staticmethod(hookimpl(lambda: []))

    monkeypatch.setenv("TOKEN", "hush")
    layer = Layer({"plugins": ["own"], "own": {"key": "hush", "token": {"env": "TOKEN"}}})
    described = worker_spec.describe(Registry([layer], installed=[*discover(), Installed("own", "x", "1", Plugin)]))
    assert json.loads(described)["settings"]["own"] == {"key": "***", "token": {"env": "TOKEN"}}


def test_a_telescope_plugin_travels_with_what_it_requires():
    pytest.importorskip("trap_msss")
    described = worker_spec.describe(Registry.load(plugins="msss"))
    assert {"msss", "lofar"} <= set(json.loads(described)["plugins"])
    assert worker_spec.toolkit_for(described) is worker_spec.toolkit_for(described)


def test_the_plugin_of_a_format_is_asked_of_workers_for_its_files_alone():
    casacore = pytest.importorskip("casacore.images")
    pytest.importorskip("trap_casa")
    paths = series(epochs=range(2))
    casacore.image(str(paths[1])).saveas("images/t1.image")
    paths[1].unlink()
    assert run(executor := Inline()).processed == 2
    assert ["trap-casa" in task for task in executor.tasks] == [False, False, True]


def test_another_version_is_refused_before_anything_is_made():
    series()
    with pytest.raises(TrapError, match=r"^The worker on \S+ has trap-core [\d.]+, and this run uses trap-core 9\.9;"):
        run(Inline(lambda task: execute(task.replace(discover()[0].version, "9.9"))))
    assert not Path("trap.db").exists()


def test_a_worker_that_lacks_a_plugin_refuses():
    series()
    lacking = registry(trap_executors=[Inline()], trap_quality_checks=[])
    with pytest.raises(TrapError, match="lacks the plugin 'own'"):
        run_pipeline(lacking, Request(["images"]))


def test_a_worker_without_the_storage_stops_the_run_and_blames_no_image():
    series()
    with pytest.raises(TrapError, match=r"cannot read .*t0-b0\.fits; give every worker"):
        run(Inline(lambda task: execute(task.replace("/images/", "/elsewhere/"))))
    assert rows("export", "images") == []


def test_workers_that_always_die_blame_no_image():
    series()

    def work(task):
        if len(executor.tasks) > 1:
            raise WorkerLost("gone")
        return execute(task)

    executor = Inline(work)
    with pytest.raises(TrapError, match="even with no image"):
        run(executor)
    assert rows("export", "images") == []


def test_a_task_is_retried_only_when_the_others_have_ended():
    """On a shared worker, every task in flight dies with the guilty one."""

    series()

    class Shared(Inline):
        def __init__(self):
            super().__init__()
            self.doomed = []

        def submit(self, task):
            self.doomed = [each for each in self.doomed if not each.done()]
            if "t2-b0" not in task and not self.doomed:
                return super().submit(task)
            future = Future()
            Timer(0.2 if "t2-b0" in task else 0.05, future.set_exception, [WorkerLost("gone")]).start()
            self.doomed += [future] * ("t2-b0" in task)
            return future

    assert run(Shared(), {"workers": 2}).unreadable == 1
    assert [Path(row["url"]).name for row in rows("export", "images") if row["reason"]] == ["t2-b0.fits"]


def test_a_death_in_the_forced_fits_costs_that_plane_alone():
    paths = series()
    Path("monitor.csv").write_text("ra,dec\n150,30\n")

    def work(task):
        if "ForcedTask" in task and "t3-b0" in task:
            raise WorkerLost("gone")
        return execute(task)

    assert run(Inline(work), {"monitor": "monitor.csv"}).unreadable == 1
    trap("run", *paths[:3], *paths[4:], "--monitor", "monitor.csv", "--db", "batch.db")
    assert exports()["lightcurves"] == exports("--db", "batch.db")["lightcurves"]


@pytest.mark.parametrize("task", ["", "[]", '{"worker_spec": 1}'])
def test_a_worker_answers_nonsense_with_a_refusal(task):
    assert "refused" in json.loads(execute(task))
