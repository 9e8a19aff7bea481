from contextlib import closing

import pytest

from painter_cli.batch.options import BatchOptions
from painter_cli.batch.prepare import prepare
from painter_cli.batch.sandbox import Sandbox
from painter_cli.config.load import load_config


@pytest.fixture(scope="session")
def sandbox():
    with closing(Sandbox()) as sandbox:
        yield sandbox


@pytest.fixture
def plan(tmp_path, sandbox):
    """The ledger of a batch over the test's folder, with the outputs in `out` there, before any job has run."""

    def ledger(*settings, **flags):
        options = BatchOptions(tmp_path / "out", **flags)
        return prepare([tmp_path], load_config(None, settings), options, sandbox, read_only=False)

    return ledger
