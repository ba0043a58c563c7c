from pathlib import Path

import pytest

from trap_core.errors import ConfigError
from trap_core.registry.plugins import Registry


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_config_file_as_editors_save_it(encoding, end):
    Path("trap.toml").write_bytes(f'dataset = "été"{end}[transients]{end}margin = 2{end}'.encode(encoding))
    config = Registry.load().config
    assert (config.dataset, config.transients.margin) == ("été", 2)


def test_utf16_that_was_cut_short_is_refused():
    Path("trap.toml").write_bytes('dataset = "a"\n'.encode("utf-16")[:-1])
    with pytest.raises(ConfigError, match="damaged UTF-16"):
        Registry.load()
