import pytest

from painter_cli.config.schema import DataConfig
from painter_cli.selection.observation import load_observation
from tests.oifits.handmade import save


@pytest.fixture
def load(tmp_path):
    """Saves lists of HDUs as files, and reads them as one observation with those keys of `data`."""

    def run(*files, **keys):
        paths = [save(hdus, tmp_path / f"{index}.fits") for index, hdus in enumerate(files)]
        return load_observation(paths, DataConfig(**keys))

    return run
