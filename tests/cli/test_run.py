import gc
import weakref

from trap_core.cli import run


def test_a_long_run_frees_cycles_without_waiting_for_the_collector():
    class Cycle:
        def __init__(self):
            self.own = self

    told = []
    after_step = run._collecting(lambda done, total: told.append(done))
    gc.disable()
    try:
        cycle = weakref.ref(Cycle())
        after_step(0, None)
        assert cycle() is not None
        for done in range(1, run._STEPS_PER_COLLECTION):
            after_step(done, None)
        assert cycle() is None
    finally:
        gc.enable()
    assert told == list(range(run._STEPS_PER_COLLECTION))
