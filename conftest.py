"""Fixtures shared by the tests of the core and of every plugin."""

import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

SAMPLES = Path(os.environ.get("TRAP_SAMPLE_DATA", Path(__file__).parent.parent / "shared" / "data"))
NO_SAMPLES = "the real sample images are absent; set TRAP_SAMPLE_DATA to their folder"


@pytest.fixture(scope="session")
def samples():
    """The folder of real images, which are other projects' files and are not kept in this repository."""
    if not SAMPLES.is_dir():
        pytest.skip(NO_SAMPLES)
    return SAMPLES


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    """No test sees a `trap.toml` or `trap.db` that it did not make."""
    monkeypatch.chdir(tmp_path)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share costly fixtures go to the same process."""
    for item in items:
        costly = item.path.parent.name == "packaging"
        item.add_marker(pytest.mark.xdist_group("packaging" if costly else item.nodeid.partition("::")[0]))


def pytest_sessionstart():
    # As the program's own `main` does, which the tests that run commands in this process bypass.
    gc.set_threshold(50_000, 10, 10)


def pytest_collection_finish():
    # What has been imported lives for good, so the garbage collector need not look at it again.
    gc.freeze()


def _refuse_skip(report):
    if os.environ.get("TRAP_NO_SKIPS") and report.skipped and NO_SAMPLES not in str(report.longrepr):
        report.outcome, report.longrepr = "failed", f"Skipped, which TRAP_NO_SKIPS forbids: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _refuse_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _refuse_skip((yield))
