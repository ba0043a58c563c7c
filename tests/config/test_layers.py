import re
import tomllib
from datetime import UTC, datetime
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.cli import trap
from tests.support.pipeline import plugin, registry_with
from trap_core import ConfigError
from trap_core.config import Secret, Settings
from trap_core.config.layers import parse_assignment
from trap_core.config.toml import toml_value
from trap_core.registry.plugins import Registry


def shown(*options):
    return tomllib.loads(trap("config", "show", *options).stdout)


def test_flags_override_the_file_which_overrides_the_defaults():
    Path("trap.toml").write_text("plugins = ['ami']\n[transients]\nmargin = 1\nmin_v = 0.5\n")
    config = shown("--set", "transients.margin=2", "--plugins", "vla,meerkat", "--without", "meerkat")
    assert [config["transients"][key] for key in ("margin", "min_v", "min_eta")] == [2, 0.5, 2]
    assert config["plugins"] == ["ami", "vla"]


def test_paths_are_relative_to_the_file_or_the_command_line(tmp_path):
    (tmp_path / "survey").mkdir()
    text = (
        "images = 'a/*.fits'\nmonitor = 'm.csv'\n[database]\nurl = 'sqlite:///s.db'\n[[image.match]]\nglob = '*.fits'\n"
    )
    (tmp_path / "survey/x.toml").write_text(text)
    config = shown("--config", "survey/x.toml", "--set", "jsonl.path=out.jsonl")
    assert (config["images"], config["monitor"]) == ([f"{tmp_path}/survey/a/*.fits"], f"{tmp_path}/survey/m.csv")
    assert config["database"]["url"] == f"sqlite:///{tmp_path}/survey/s.db"
    assert (config["jsonl"]["path"], config["image"]["match"]) == (f"{tmp_path}/out.jsonl", [{"glob": "*.fits"}])


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("transients.margn=1", "transients.margn. Did you mean 'margin'?"),
        ("transient.margin=1", "Did you mean 'transients'?"),
        ("sourcefinder.detection=1", "Did you mean 'detection_sigma'?"),
        ("transients.margin=-1", "transients.margin is wrong: it should be greater than or equal to 0"),
        ("transients.margin=nan", "finite"),
        ("transients.noise=loud", "'local' or 'image'"),
        ("transients=3", "transients is wrong"),
        ("sourcefinder=3", "must be a table"),
        ("image.time=59128.06", "ISO 8601"),
        ("bands=[{name='a'}]", "bands.freq_min is required"),
        ("fits.x=1", "has no settings"),
        ("margin", "section.key=value"),
    ],
)
def test_a_wrong_setting_is_one_sentence(assignment, words):
    message = trap("config", "show", "--set", assignment, status=2).stderr
    assert words in message
    assert message.count("\n") == 1


@pytest.mark.parametrize(
    ("text", "value"),
    [("3", 3), ("true", True), ("['a']", ["a"]), ("free", "free"), ("a=b", "a=b"), ("1\nb=2", "1\nb=2")],
)
def test_a_set_value_is_toml_or_else_text(text, value):
    assert parse_assignment(f"a.b={text}") == ("a.b", value)


@pytest.mark.parametrize("text", ["2024-03-01T12:00:00", "2024-03-01 13:00:00+01:00", "'2024-03-01T12:00:00Z'"])
def test_a_supplied_time_is_utc(text):
    config = Registry.load(settings=dict([parse_assignment(f"image.time={text}")])).config
    assert config.image.time == datetime(2024, 3, 1, 12, tzinfo=UTC)


class VaultSettings(Settings):
    password: Secret | None = None


@pytest.mark.parametrize("given", ["hunter2", {"env": "VAULT_PASSWORD"}])
def test_a_secret_is_usable_but_never_shown(given, monkeypatch):
    monkeypatch.setenv("VAULT_PASSWORD", "hunter2")
    settings = {"vault.password": given, "database.url": "big://me:a hunter2@host/db?password=a hunter2"}
    registry = registry_with(plugin("vault", trap_settings=lambda: VaultSettings), settings=settings)
    assert registry.config.of(VaultSettings).password.get_secret_value() == "hunter2"
    assert "hunter2" not in str(registry.resolved())


def test_a_secret_in_a_missing_variable_names_it():
    with pytest.raises(ConfigError, match="NO_SUCH_VARIABLE is not set"):
        Registry.load(settings={"database.url": {"env": "NO_SUCH_VARIABLE"}})


def test_the_initial_file_changes_nothing_and_its_defaults_are_right():
    defaults = shown()
    trap("config", "init")
    assert shown() == defaults
    text = Path("trap.toml").read_text()
    assert "exists already" in trap("config", "init", status=2).stderr
    Path("trap.toml").write_text(re.sub(r"^# (\w+ = .+)", r"\1", text, flags=re.MULTILINE))
    assert "\ndetection_sigma = 6" in Path("trap.toml").read_text()
    assert shown() == defaults


def test_what_show_prints_is_a_valid_config():
    options = (
        "--plugins",
        "lofar",
        "--set",
        "image.time=2024-01-01",
        "--set",
        "bands=[{name='é\"', freq_min=1, freq_max=2}]",
    )
    Path("again.toml").write_text(trap("config", "show", *options).stdout)
    assert shown("--config", "again.toml") == shown(*options)


@given(st.text())
def test_any_text_survives_being_written_as_toml(text):
    assert tomllib.loads(f"a = {toml_value(text)}") == {"a": text}
