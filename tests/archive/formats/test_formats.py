"""Every format is read back by a program that did not write it."""

import csv
import os
import tracemalloc
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from astropy import units
from astropy.io import fits, votable
from astropy.table import Table
from hypothesis import example, given
from hypothesis import strategies as st
from pyarrow import parquet

from tests.support import survey
from tests.support.cli import TABLES, trap
from trap_core import Archive, ConfigError, TrapError
from trap_core.archive import formats
from trap_core.archive.formats import write_results
from trap_core.archive.results import Heading, Results

each_ending = pytest.mark.parametrize("ending", ["csv", "ecsv", "fits", "vot", "parquet"])
KINDS = {"source_id": int, "name": str, "monitored": bool, "peak_flux": float, "time": datetime, "parent_id": int}
HEADINGS = [Heading(name, kind) for name, kind in KINDS.items()]
TIME = datetime(2024, 2, 29, 1, 2, 3, 456789)


def written(ending, *chunks):
    write_results(Results(HEADINGS, iter(chunks)), path := Path(f"table.{ending}"))
    return path


def read(path, kinds=KINDS):
    """The columns as lists, in which unknown is ``None``, and the units."""
    if path.suffix == ".csv":
        with path.open(newline="", encoding="utf-8") as file:
            names, *rows = csv.reader(file)
        parse = {int: int, float: float, bool: "true".__eq__}
        cells = {name: [row[n] for row in rows] for n, name in enumerate(names)}
        return {name: [parse.get(kinds[name], str)(x) if x else None for x in cells[name]] for name in names}, None
    if path.suffix == ".parquet":
        table = parquet.read_table(path)
        columns, found = table.to_pydict(), {each.name: (each.metadata or {}).get(b"unit") for each in table.schema}
    else:
        if path.suffix == ".fits":
            with fits.open(path) as parts:
                parts.verify("exception")
        table = (
            votable.parse_single_table(path, verify="exception").to_table()
            if path.suffix == ".vot"
            else Table.read(path)
        )
        columns, found = (
            {name: table[name].tolist() for name in table.colnames},
            {c.name: c.unit for c in table.itercols()},
        )
    columns = {name: [None if value == "" else value for value in values] for name, values in columns.items()}
    return columns, {name: units.Unit(unit) for name, unit in found.items() if unit}


@each_ending
@pytest.mark.filterwarnings("error::astropy.utils.exceptions.AstropyWarning")
def test_every_table_comes_back_with_its_units(ending):
    with Archive(survey.archive("sqlite")) as archive:
        for name in TABLES:
            trap("export", name, "--db", survey.archive("sqlite"), "-o", path := Path(f"{name}.{ending}"))
            expected = getattr(archive, name)()
            kinds = {
                each.name: {"i": int, "f": float, "b": bool}.get(each.dtype.kind, str) for each in expected.itercols()
            }
            columns, found_units = read(path, kinds)
            assert list(columns) == expected.colnames
            for column in set(columns) - {"url", "name", "reason"}:
                assert columns[column] == [None if each == "" else each for each in expected[column].tolist()]
            if ending != "csv":
                assert found_units == {each.name: each.unit for each in expected.itercols() if each.unit}
                assert found_units["ra"] == units.deg


@each_ending
@given(values=st.lists(st.tuples(st.integers(0, 2**63 - 1), st.none() | st.floats(-1e308, 1e308)), min_size=1))
def test_numbers_come_back_exactly(ending, values):
    rows = [(number, None, number % 2 == 1, flux, TIME, number if flux else None) for number, flux in values]
    columns, _ = read(written(ending, rows[:1], [], rows[1:]))
    assert list(zip(*columns.values(), strict=True)) == [(*row[:4], TIME.isoformat(), row[5]) for row in rows]


@each_ending
@given(text=st.text(st.sampled_from("a,;'\"\\#<&>]= \t\r\n\x01\x85é€🌟"), max_size=8))
@example(text="</TD></TR>\n\n# x")
def test_text_stays_in_its_cell(ending, text):
    text = f"a{text}z"
    columns, _ = read(written(ending, [(1, "short", True, 1.0, None, 1)], [(2, text, True, 2.0, None, 2)]))
    lacking = {"ecsv": "\r\n\x01\x85", "vot": "\x01", "fits": "\t\r\n\x01\x85é€🌟"}.get(ending, "")
    assert columns["name"] == ["short", "".join(ascii(each)[1:-1] if each in lacking else each for each in text)]
    assert columns["parent_id"] == [1, 2]


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1", "\r=1", '=HYPERLINK("x","y")'])
def test_a_spreadsheet_finds_no_formula(text):
    columns, _ = read(written("csv", [(1, text, True, -1.5, None, None)]))
    assert (columns["name"], columns["peak_flux"]) == ([f"'{text}"], [-1.5])


@each_ending
def test_an_empty_table_has_its_columns(ending):
    assert read(written(ending))[0] == {name: [] for name in KINDS}


@each_ending
def test_memory_does_not_grow_with_the_table(ending, monkeypatch):
    def peak(chunks):
        rows = ([(n, f"S{n}", True, n / 7, TIME, None) for n in range(200)] for _ in range(chunks))
        tracemalloc.start()
        write_results(Results(HEADINGS, rows), Path(f"table.{ending}"))
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    written(ending, [(1, "a", True, 1.0, TIME, None)])
    assert peak(60) < 1.5 * peak(3) + 50_000


@each_ending
def test_a_failure_leaves_the_earlier_file(ending, tmp_path):
    def failing():
        yield [(2, "b", True, 2.0, TIME, None)]
        raise TrapError("lost")

    path = written(ending, [(1, "a", True, 1.0, TIME, None)])
    before = path.read_bytes()
    with pytest.raises(TrapError, match="lost"):
        write_results(Results(HEADINGS, failing()), path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [tmp_path / path])


def test_a_replaced_file_keeps_its_links_and_permissions():
    Path("real.csv").touch(0o600)
    Path("table.csv").symlink_to("real.csv")
    assert written("csv").is_symlink()
    assert Path("real.csv").read_text().startswith("source_id,")
    assert Path("real.csv").stat().st_mode & 0o777 == 0o600


def test_a_pipe_is_written_not_replaced():
    os.mkfifo("table.csv")
    with os.fdopen(os.open("table.csv", os.O_RDONLY | os.O_NONBLOCK)) as pipe:
        written("csv")
        assert pipe.read().startswith("source_id,")


@pytest.mark.parametrize(
    ("name", "kind", "message"),
    [
        ("table.xlsx", ConfigError, r"\.csv, \.ecsv, \.fits, \.vot, \.parquet"),
        ("table.parquet", ConfigError, "pip install pyarrow"),
        ("absent/table.FITS", TrapError, "Cannot write absent/table.FITS: No such file"),
    ],
)
def test_what_cannot_be_written_is_refused_before_any_work(name, kind, message, monkeypatch, tmp_path):
    monkeypatch.setattr(formats, "find_spec", lambda name: None)
    chunks = iter([[]])
    with pytest.raises(kind, match=message):
        write_results(Results(HEADINGS, chunks), Path(name))
    assert (list(chunks), list(tmp_path.iterdir())) == ([[]], [])


def test_parquet_has_what_astropy_needs_and_splits_into_row_groups(monkeypatch):
    from astropy.table.meta import get_header_from_yaml

    monkeypatch.setattr("trap_core.archive.formats.parquet._ROWS_PER_GROUP", 2)
    file = parquet.ParquetFile(written("parquet", *([(n, "α" * n, True, 1.0, TIME, None)] for n in range(5))))
    metadata = file.schema_arrow.metadata
    header = get_header_from_yaml(metadata[b"table_meta_yaml"].decode().split("\n"))
    assert {"name": "peak_flux", "unit": "Jy/beam", "datatype": "float64"} in header["datatype"]
    assert (metadata[b"table::len::name"], file.num_row_groups) == (b"4", 3)
    assert np.array_equal(file.read()["source_id"], range(5))
