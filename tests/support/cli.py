"""Driving the command line from tests."""

import csv
import io
import os
import subprocess
import sys

from click.testing import CliRunner

from trap_core.cli import program

TABLES = ("images", "sources", "measurements", "lightcurves", "candidates")
#: Put before a command, this makes root respect the permissions of files as other users do.
OBEYING_PERMISSIONS = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []


def trap(*arguments, status=0):
    """Run a command in this process, and check its exit status."""
    result = CliRunner().invoke(program, list(map(str, arguments)), prog_name="trap-pipeline", catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def spawn(*arguments, **options):
    """Start a command in a process of its own."""
    command = [sys.executable, "-m", "trap_core", *map(str, arguments)]
    return subprocess.Popen(command, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options)


def rows(*arguments, status=0):
    """The CSV that a command prints."""
    return list(csv.DictReader(io.StringIO(trap(*arguments, status=status).stdout)))


def exports(*options):
    """The text of every exported table."""
    return {table: trap("export", table, *options).stdout for table in TABLES}
