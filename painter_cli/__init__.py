"""Image cubes from optical interferometry by the PAINTER ADMM method. Only the names in `__all__` are public."""

from typing import TYPE_CHECKING, Any

from painter_cli.errors import PainterError
from painter_cli.version import __version__

if TYPE_CHECKING:
    from painter_cli.pipeline.api import Result, reconstruct

__all__ = ["PainterError", "Result", "__version__", "reconstruct"]


def __getattr__(name: str) -> Any:
    """The numerics are imported on first use, so that the command starts quickly."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from painter_cli.pipeline import api

    return getattr(api, name)
