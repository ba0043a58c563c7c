"""A virtual environment outside the checkout, into which wheels are installed as a user would install them."""

import csv
import io
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]
PLUGINS = sorted(path.parent.name for path in ROOT.glob("plugins/*/pyproject.toml"))
UV = shutil.which("uv", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")]))


def declared(plugin):
    """The names of the distributions that a plugin depends on."""
    project = tomllib.loads((ROOT / "plugins" / plugin / "pyproject.toml").read_text())["project"]
    return {normalised(re.match(r"[\w.-]+", requirement)[0]) for requirement in project["dependencies"]}


def normalised(name):
    return re.sub(r"[-_.]+", "-", name).lower()


class Environment:
    """One folder serves every test, so that bytecode is compiled once."""

    def __init__(self, folder):
        self.folder = folder
        self.bin = folder / "venv" / "bin"
        hidden = {"PYTHONPATH", "VIRTUAL_ENV", "PYTHONDONTWRITEBYTECODE"}
        self._variables = {name: value for name, value in os.environ.items() if name not in hidden}
        self._variables["NUMBA_CACHE_DIR"] = str(folder / "numba")
        (folder / "numba").mkdir()
        # They are named by a digest of their source, so they serve only if the wheel holds all of that.
        for kernels in ROOT.glob("trap_core/builtin/sourcefinder/kernels/__pycache__/kernels-*.bin"):
            shutil.copy(kernels, folder / "numba")
        self._wheels = {}
        self.uv("venv", "--python", sys.executable, folder / "venv")

    def uv(self, *arguments):
        self.succeed(UV, "--quiet", *arguments, cwd=self.folder)

    def wheel(self, project):
        if project not in self._wheels:
            output = self.folder / "wheels" / str(len(self._wheels))
            self.uv("build", "--wheel", "--no-sources", "--out-dir", output, ROOT / project)
            (self._wheels[project],) = output.glob("*.whl")
        return self._wheels[project]

    def install(self, *projects, also=()):
        """Leave installed the core, these folders of the checkout, what they declare, and nothing else."""
        self.install_exactly(*map(self.wheel, [".", *projects]), *also)

    def install_exactly(self, *arguments):
        self.uv("pip", "install", "--python", self.bin / "python", "--exact", "--no-sources", *arguments)

    def run(self, *command, cwd=None, **variables):
        arguments, variables = list(map(str, command)), self._variables | variables
        return subprocess.run(arguments, cwd=cwd, env=variables, capture_output=True, text=True, timeout=900)

    def succeed(self, *command, cwd=None):
        result = self.run(*command, cwd=cwd)
        assert result.returncode == 0, result.stdout + result.stderr
        return result

    def trap(self, *arguments):
        return self.succeed(self.bin / "trap-pipeline", *arguments)

    def export(self, table, *arguments):
        return list(csv.DictReader(io.StringIO(self.trap("export", table, *arguments).stdout)))
