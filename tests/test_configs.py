from pathlib import Path

import pytest

from painter_cli.config.load import load_config
from painter_cli.config.render import commented_toml
from painter_cli.config.schema import Config

CONFIGS = Path(__file__).resolve().parents[1] / "configs"


def test_the_default_file_is_what_painter_config_prints():
    assert (CONFIGS / "default.toml").read_text().strip() == commented_toml().strip()


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.toml")), ids=lambda path: path.name)
def test_each_file_loads_and_only_the_default_changes_nothing(path):
    assert (load_config(path) == Config()) == (path.name == "default.toml")
