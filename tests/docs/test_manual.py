import re
import subprocess
import sys

from contrib.reference import DOCS


def test_the_reference_pages_are_in_step_with_the_code():
    # In a process of its own, where no other test has added a command.
    stale = (
        "from contrib.reference import pages; print(*(p.name for p, t in pages().items() if p.read_text('utf-8') != t))"
    )
    found = subprocess.run([sys.executable, "-c", stale], cwd=DOCS.parent, capture_output=True, text=True, check=True)
    assert found.stdout.split() == [], "run `python -m contrib.reference`"


def test_the_manual_stays_short():
    told = [page for page in DOCS.glob("*.md") if page.stem not in ("commands", "config", "schema")]
    assert sum(len(page.read_text("utf-8").split()) for page in told) <= 25_000


def test_every_built_in_flag_is_explained():
    code = "".join(path.read_text("utf-8") for path in (DOCS.parent / "trap_core" / "builtin").rglob("*.py"))
    names = set(re.findall(r'Doubt\(\s*"(\w+)"', code))
    assert "stripe" in names
    assert names <= set(re.findall(r"^\| `(\w+)` \|", (DOCS / "candidates.md").read_text("utf-8"), re.MULTILINE))
