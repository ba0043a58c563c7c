"""The manual's examples work when pasted."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from trap_core.config.layers import Layer
from trap_core.registry.plugins import Registry

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", ["tutorial", "running", "repairs", "candidates"])
def test_shell_examples(page):
    script = "".join(blocks(ROOT / "docs" / f"{page}.md", "bash"))
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    finished = subprocess.run(
        ["bash", "-eu", "-o", "pipefail", "-c", script], env=environment, capture_output=True, text=True
    )
    assert finished.returncode == 0, finished.stderr
    assert "1 likely" in finished.stderr
    if page == "tutorial":
        shown = {line.strip() for block in blocks(ROOT / "docs" / "tutorial.md", "text") for line in block.splitlines()}
        assert shown - {line.strip() for line in (finished.stdout + finished.stderr).splitlines()} == {"..."}


@pytest.mark.parametrize("page", ["config", "running", "candidates"])
def test_config_examples(page, monkeypatch):
    monkeypatch.setenv("SURVEY_DATABASE", "postgresql://survey")
    examples = blocks(ROOT / "docs" / f"{page}.md", "toml")
    assert examples
    for example in examples:
        assert Registry([Layer(tomllib.loads(example))]).resolved() != Registry([]).resolved()


def test_ci_runs_the_readmes_test_command():
    (command,) = (block for block in blocks(ROOT / "README.md", "sh") if "tox" in block)
    assert command in (ROOT / ".ci" / "run").read_text()
