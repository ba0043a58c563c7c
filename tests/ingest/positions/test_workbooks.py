import zipfile
from datetime import time, timedelta
from pathlib import Path

import openpyxl
import pytest

from trap_core.errors import ConfigError
from trap_core.ingest.positions.lists import read_positions

PATH = Path("list.xlsx")
HEADER = ["Name", "RA", "Dec"]
ROWS = [["Vir A", 187.5, 52.25], ['the "other"', 15.375, -0.5]]


def save(*sheets, edit=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"s{number}")
        for row in rows:
            sheet.append(row)
    if edit:
        edit(book)
    book.save(PATH)


def rewrite(old, new):
    with zipfile.ZipFile(PATH) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in content for content in parts.values())
    with zipfile.ZipFile(PATH, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content.replace(old, new))


def assert_right():
    found = read_positions(PATH)
    assert [list(row) for row in zip(found.names, found.ra, found.dec, strict=True)] == ROWS


@pytest.mark.parametrize(
    "sheets",
    [
        [[HEADER, *ROWS]],
        [ROWS],
        [[["Targets, spring"], [], [None, *HEADER], [None, *ROWS[0], "a note"], [], [None, *ROWS[1]]]],
        [[["Read me first"]], [HEADER, *ROWS], []],
        [[HEADER, ["Vir\nA", "187,5", "+52:15:00"], [ROWS[1][0], "01 01 30", "−0.5"]]],
        [
            [
                HEADER,
                ["Vir A", time(12, 30), timedelta(hours=52.25)],
                [ROWS[1][0], time(1, 1, 30), timedelta(hours=-0.5)],
            ]
        ],
    ],
)
def test_layouts(sheets):
    save(*sheets)
    assert_right()


def test_a_declination_that_became_a_date():
    def edit(book):
        book["s0"]["C2"], book["s0"]["C2"].number_format = 52.25 / 24, "h:mm:ss"

    save([HEADER, *ROWS], edit=edit)
    assert_right()


def test_a_wrong_extent_cuts_nothing_off():
    save([HEADER, *ROWS])
    rewrite(b'ref="A1:C3"', b'ref="A1:B2"')
    assert_right()


def test_a_formula_gives_its_result_and_one_without_is_refused():
    save([HEADER, ["Vir A", "=12.5*15", 52.25], ROWS[1]])
    with pytest.raises(ConfigError, match=r"sheet 's0', row 2: the RA '=12\.5\*15'"):
        read_positions(PATH)
    rewrite(b"15</f>", b"15</f><v>187.5</v>")
    assert_right()


def test_of_two_lists_neither_is_guessed():
    sheets = [HEADER, ["old", 1, 2]], [HEADER, *ROWS]
    save(*sheets)
    with pytest.raises(ConfigError, match="sheets 's0' and 's1'"):
        read_positions(PATH)

    def hide(book):
        book.active, book["s0"].sheet_state = 1, "hidden"

    save(*sheets, edit=hide)
    assert_right()


def test_a_large_workbook_is_refused_before_it_is_opened(monkeypatch):
    save([HEADER, *ROWS])
    rewrite(b"</sheetData>", b" " * 2**21 + b"</sheetData>")
    assert_right()
    monkeypatch.delattr(openpyxl, "load_workbook")
    with pytest.raises(ConfigError, match=r"unpacks to 2\.0 MB, more than limits\.workbook_mb \(1\)"):
        read_positions(PATH, workbook_mb=1)


def test_a_truncated_workbook():
    save([HEADER, *ROWS])
    PATH.write_bytes(PATH.read_bytes()[:900])
    with pytest.raises(ConfigError, match="is damaged"):
        read_positions(PATH)
