"""Ways to run the search on blocks that a test has made."""

from painter_cli.config.schema import Config
from painter_cli.model.spectral_plan import plan_planes
from painter_cli.pipeline.explore import explore
from painter_cli.runtime.progress import Progress
from painter_cli.runtime.workers import Workers
from painter_cli.tuning.dataset import Dataset
from painter_cli.tuning.search import find_sky


def dataset(blocks, config=None):
    return Dataset.of(blocks, plan_planes(blocks, "auto", False), config or Config())


def best_model(blocks, config=None):
    return find_sky(dataset(blocks, config), Progress())[0].model


def explored(blocks):
    return explore(blocks, plan_planes(blocks, "auto", False), Config(), Workers(), Progress())
