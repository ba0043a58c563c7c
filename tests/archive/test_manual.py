"""What the manual says of the archive."""

import os
import re
import struct
import subprocess
import sys
import tomllib
import zlib
from pathlib import Path

import numpy as np
import pytest

import trap_core
from tests.support import survey
from tests.support.pipeline import SMALL, series
from tests.support.servers import DATABASES
from trap_core import Archive
from trap_core.config.layers import Layer
from trap_core.registry.plugins import Registry

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (DOCS / f"{page}.md").read_text(), re.MULTILINE | re.DOTALL)


def answers(kind):
    def plain(value):
        return str(value)[:19] if isinstance(value, str) or hasattr(value, "year") else value

    found = (survey.sql(survey.archive(kind), query.rstrip(";\n")) for query in blocks("schema", "sql"))
    return [[tuple(map(plain, row)) for row in rows] for rows in found]


@pytest.mark.parametrize("kind", DATABASES[1:])
def test_the_example_queries_give_the_same_on_every_database(kind):
    assert answers(kind) == answers("sqlite")


def test_the_example_queries_give_what_they_say():
    curve, varying, unflagged, rejected, cone, then = answers("sqlite")
    with Archive(survey.archive("sqlite")) as archive:
        points, candidates, past = archive.lightcurves(source=5), archive.candidates(), archive.candidates(as_of=5)
        assert {row[2] for row in curve} == set(points["int_flux"][points["stokes"] == "I"])
        assert varying[0][0] in candidates["source_id"]
        assert {row[0] for row in unflagged} == set(candidates["source_id"][candidates["flags"] == ""])
        assert {row[0] for row in rejected} == set(
            archive.images()["image_id"][archive.images()["status"] == "rejected"]
        )
        assert [row[0] for row in cone] == sorted(set(archive.sources(cone=(0, -35, 0.15))["source_id"]))
        assert then == sorted(zip(past["source_id"], past["kind"], strict=True))
    assert all([curve, varying, unflagged, rejected, cone, then])


def test_the_packed_columns_are_as_described():
    (image,) = series([[50]], 40, 70)
    image.pixels[:, :10] = np.nan
    trap_core.run([image])
    ((noise, searched),) = survey.sql("trap.db", "SELECT noise, searched FROM image_maps")
    rows, columns, x, _, spacing, _ = struct.unpack_from("<2i4d", noise := zlib.decompress(noise))
    background, rms = np.frombuffer(noise, "<f4", offset=40).reshape(2, rows, columns) / SMALL.rms
    assert 0 <= x + spacing * (columns - 1) / 2 < 128
    assert (np.nanmedian(background), np.nanmedian(rms)) == pytest.approx((0, 1), abs=0.3)
    runs = np.frombuffer(zlib.decompress(searched), "<i8")
    mask = np.repeat(np.arange(len(runs)) % 2 == 1, runs)
    assert np.array_equal(np.pad(mask, (0, 128**2 - len(mask))), np.isfinite(image.pixels).ravel())


def test_the_listed_columns_are_the_exported_ones():
    listed = dict(re.findall(r"^\| `(\w+)` \|.*\| `(\w+ \w+ [\w ]+)`", (DOCS / "exports.md").read_text(), re.MULTILINE))
    assert len(listed) == 5
    with Archive(survey.archive("sqlite")) as archive:
        for table, names in listed.items():
            exported = getattr(archive, table)().colnames
            assert names.split() == (exported[: exported.index("p_variable") + 1] if table == "sources" else exported)


@pytest.mark.parametrize(("page", "printed"), [("exports", "source_id,kind"), ("databases", "(64, 64)")])
def test_the_shell_examples_work(page, printed):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    script = "".join(blocks(page, "bash"))
    done = subprocess.run(["bash", "-euc", script], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert printed in done.stdout


def test_the_config_examples_are_valid(monkeypatch):
    monkeypatch.setenv("SURVEY_PASSWORD", "secret")
    for example, plugin in zip(blocks("databases", "toml"), ["postgres", "monetdb"], strict=True):
        registry = Registry([Layer(tomllib.loads(example))])
        registry.demand(plugin)
        assert registry.tables[plugin].password.get_secret_value() == "secret"
