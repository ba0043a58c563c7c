import random
import re
import tomllib
from pathlib import Path

import pytest

from trap_core.cli import job_params
from trap_core.cli.job_params import import_job_params
from trap_core.errors import ConfigError
from trap_core.registry.discovery import discover
from trap_core.registry.plugins import Registry

OLD = """\
[persistence]
description = "Café; 100% #1"  ; shown in the web interface
dataset_id = -1
rms_est_sigma = 4
rms_est_fraction = 8
bandwidth_max = 0.0

[quality] ; for all telescopes
rms_est_history = 50
rms_est_min = 0.001
rms_est_max = 90.0
rms_rej_sigma = 3
oversampled_x = 25
elliptical_x = 2.5

[quality_lofar]
low_bound = 2
high_bound = 70
min_separation = 12

[source_extraction]
# a comment
detection_threshold = 8;sigma
analysis_threshold = 4
back_size_x = 32
back_size_y = 50
margin = 11
deblend_nthresh = 0
extraction_radius_pix = 250
force_beam = False
box_in_beampix = 10
ew_sys_err = 7
ns_sys_err = 5
expiration = 9

[association]
deruiter_radius = 5.5
beamwidths_limit = 3.0

[transient_search]
new_source_sigma_margin = 1

[pipeline]
mode = 'batch'
hosts = 'localhost,localhost'
ports = '6666,6667'
"""


def imported(text, encoding="utf-8"):
    Path("job_params.cfg").write_bytes(text.encode(encoding))
    return import_job_params(Path("job_params.cfg"))


def loaded(text):
    Path("trap.toml").write_text(imported(text), encoding="utf-8")
    return Registry.load()


def needs(plugin):
    if plugin not in {each.name for each in discover()}:
        pytest.skip(f"trap-{plugin} is not installed")


def test_every_counterpart_gets_its_value():
    registry = loaded(OLD)
    config = registry.config
    assert config.quality.model_dump(exclude_unset=True) == {
        **{"history": 50, "rms_min": 0.001, "rms_max": 90, "max_beam_pixels": 25, "max_beam_ratio": 2.5}
    }
    assert registry.tables["sourcefinder"].model_dump(exclude_unset=True) == {
        **{"detection_sigma": 8, "analysis_sigma": 4, "grid_pixels": 40, "margin_pixels": 11},
        **{"deblend_levels": 0, "radius_pixels": 250, "shape": "free"},
    }
    assert config.association.model_dump(exclude_unset=True) == {
        **{"de_ruiter_radius": 5.5, "beam_limit": 3, "systematic_arcsec": 7, "expire_after": 9}
    }
    assert config.transients.margin == 1


def test_quoted_numbers():
    assert imported(OLD.replace("= 50", '= "50"').replace("5.5", "'5.5'")) == imported(OLD)


def test_the_rest_is_listed():
    listed = imported(OLD.replace("margin = 11", "margn = 11")).partition("# Not imported:")[2]
    assert re.findall(r"# \w+\.(\w+) =", listed) == [
        *("description", "dataset_id", "rms_est_sigma", "rms_est_fraction", "bandwidth_max", "rms_rej_sigma"),
        *("margn", "box_in_beampix", "mode", "hosts", "ports"),
    ]
    assert '"Café; 100% #1"' in listed
    assert "Did you mean 'source_extraction.margin'" in listed


def test_plugin_tables():
    needs("lofar")
    needs("aartfaac")
    registry = loaded(OLD.replace("'batch'", "'stream'"))
    assert registry.config.plugins == ("lofar", "aartfaac")
    lofar, stream = registry.tables["lofar"], registry.tables["aartfaac"]
    assert (lofar.min_noise_ratio, lofar.max_noise_ratio, lofar.min_separation) == (2, 70, 12)
    assert (stream.hosts, stream.ports) == (("localhost", "localhost"), (6666, 6667))


def test_the_table_of_a_missing_plugin_is_commented_out(monkeypatch):
    monkeypatch.setattr(job_params, "discover", tuple)
    text = imported(OLD)
    assert not {"lofar", "plugins"} & tomllib.loads(text).keys()
    assert "# max_noise_ratio = 70" in text


@pytest.mark.parametrize("value", ["0", "None"])
def test_no_radius(value):
    assert "radius_pixels" not in imported(OLD.replace("250", value))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_as_windows_saves_it(encoding):
    assert imported(OLD.replace("\n", "\r\n  "), encoding) == imported(OLD)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("= 5.5", "= 5,5", "line 37: association.deruiter_radius is '5,5', and must be a number"),
        ("= 11", "= 1.5", "line 27: source_extraction.margin is '1.5', and must be a whole number"),
        ("False", "maybe", "must be True or False"),
        ("'batch'", "steam", "must be batch or stream"),
        ("margin = 11", "margin 11", "line 27"),
        ("expiration", "margin", "line 34: source_extraction.margin is already set on line 27"),
        (OLD, "[database]\nengine = 1", "none of the settings"),
    ],
    ids=range(7),
)
def test_faults_are_named(old, new, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        imported(OLD.replace(old, new))


def test_damage_ends_in_valid_toml_or_a_clear_error():
    rng, outcomes = random.Random(1), set()
    for _ in range(300):
        text = list(OLD.replace("'batch'", "'stream'"))
        for _ in range(3):
            text[rng.randrange(len(text))] = rng.choice("\1\n \"#'(,-.:;=[\\]09eé")
        try:
            outcomes.add(type(tomllib.loads(imported("".join(text)))))
        except ConfigError:
            outcomes.add(ConfigError)
    assert outcomes == {dict, ConfigError}
