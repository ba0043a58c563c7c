import re
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.cli import TABLES, rows, trap
from tests.support.pipeline import run, series
from trap_core.archive.formats.latex import rounded, text

NOTE = "[1] *\\input{absent} \\end{tabular} ^^5c 100% a_b & #1 $x^2$ ~ <b>|</b> !` -- Ω λ é ő 中 😀 \x07\n\nend"


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (0.827, 0.119, r"0.83 \pm 0.12"),
        (0.827, 0.367, r"0.8 \pm 0.4"),
        (12345.6, 432, r"12300 \pm 400"),
        (-0.004, 0.5, r"0.0 \pm 0.5"),
        (5.04, 0.097, r"5.04 \pm 0.10"),
        (1234.56, 0, "1235"),
        (0.0123456, 0, "0.0123"),
    ],
)
def test_errors_are_rounded_by_the_particle_data_groups_rule(value, error, shown):
    assert rounded(value, error) == f"${shown}$"


@given(st.floats(-1e6, 1e6), st.floats(1e-6, 1e4))
def test_rounding_moves_a_value_by_a_small_part_of_its_error(value, error):
    shown, shown_error = map(float, rounded(value, error).strip("$").split(r"\pm"))
    assert max(abs(shown - value), abs(shown_error - error)) <= 0.15 * error


@given(st.text())
def test_any_text_becomes_ascii_with_its_braces_in_pairs(words):
    bare = re.sub(r"\\[{}#$%&_^~]", "", text(words))
    assert bare.isascii()
    assert bare.count("{") == bare.count("}")
    assert not re.search(r"[#%&_~\n]|\\\\|\^\^", bare)


def test_every_table_compiles_and_a_note_stays_text():
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("install pdflatex and pdftotext")
    with run(series([[50, 0], [50, 60]], [40, 90], [70, 40])) as archive:
        archive.record_verdict(2, "real", note=NOTE)
    for table in TABLES:
        trap("export", table, "-o", f"{table}.tex")
    trap("export", "candidates", "-o", "notes.tex", "--columns", "note,ra,dec,ra")
    trap("export", "measurements", "-o", "all.tex", "--columns", ",".join(rows("export", "measurements")[0]))
    inputs = "".join(f"\\input{{{name}.tex}}\\newpage\n" for name in ("notes", "all", *TABLES))
    Path("paper.tex").write_text(f"\\documentclass{{article}}\\begin{{document}}\n{inputs}\\end{{document}}\n")
    done = subprocess.run(["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper"], capture_output=True)
    assert done.returncode == 0, done.stdout.decode(errors="replace")
    printed = "".join(subprocess.check_output(["pdftotext", "-raw", "paper.pdf", "-"], text=True).split())
    for part in (r"[1]*\input{absent}\end{tabular}", "100%", "$x", "<b>|</b>", "[U+4E2D]"):
        assert part in printed
    assert re.search(
        r"^J\d{6}\.\d\$\+\$\d{6} & .* \$(59|60|61)\.\d \\pm 1\.\d\$ ", Path("candidates.tex").read_text(), re.M
    )
    assert "no column 'flux'" in trap("export", "sources", "--columns", "flux", status=2).stderr
