"""Image cubes from optical interferometry by the PAINTER ADMM method.

    import painter_cli

    result = painter_cli.reconstruct("obs.oifits", {"output.convolved": True})
    print(result.quality, result.faults)
    result.plot().savefig("obs.pdf")
    result.write("obs.cube.fits")

    earlier = painter_cli.read("obs.cube.fits")

The names below are the whole public interface. The sub-packages are not part of it.
"""

from typing import TYPE_CHECKING, Any

from painter_cli.errors import PainterError
from painter_cli.version import __version__

if TYPE_CHECKING:
    from painter_cli.pipeline.api import Result, read, reconstruct

__all__ = ["PainterError", "Result", "__version__", "read", "reconstruct"]


def __getattr__(name: str) -> Any:
    """The numerics are imported on first use, so that the command starts quickly."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from painter_cli.pipeline import api

    return getattr(api, name)


def __dir__() -> list[str]:
    """`help` and tab completion go by this list, which would otherwise lack what is not yet imported."""
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))} - {"__dir__", "__getattr__"})
