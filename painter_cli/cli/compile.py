"""`painter compile`."""

import logging
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

# Between them, runs with these settings call every kernel. They are too short to make an image of any use.
_SHORT = {"image.size": 32, "solver.iterations": 2, "regularization.tune": False}
_SETTINGS: tuple[dict[str, Any], ...] = (
    {},
    {
        "data.planes": 1,  # One plane has too many samples for the exact image step.
        "data.average": False,
        "image.start": "dirac",
        "image.point_source": True,
        "regularization.total_variation": 0.1,
    },
    {"image.start": "dirac", "image.point_source": True, "regularization.spatial": 0.1, "regularization.spectral": 0.1},
)


@click.command("compile")
def command() -> None:
    """Compile every kernel now, so that no later run has to.

    Run this after installing or upgrading, on the kind of processor that will do the work. The kernels are kept in
    $NUMBA_CACHE_DIR if that is set, and otherwise in the package's folder, or the user's cache if that is read-only.
    """
    from painter_cli import reconstruct
    from painter_cli.runtime.mailbox import Mailbox

    logging.getLogger("painter_cli.pipeline").setLevel(logging.ERROR)  # The faults of these images are of no interest.
    Mailbox()  # A run on one thread does without this.
    with tempfile.TemporaryDirectory() as folder:
        _write_observation(path := Path(folder) / "pair.oifits")
        for settings in _SETTINGS:
            reconstruct(path, _SHORT | settings, threads=1)
    click.echo("The kernels are compiled.")


def _write_observation(path: Path) -> None:
    import numpy as np

    from painter_cli.grid import Grid
    from painter_cli.oifits.write import write_oifits
    from painter_cli.simulation.canvas import Canvas
    from painter_cli.simulation.coverage import ARRAYS, of_array
    from painter_cli.simulation.observe import Noise, observe
    from painter_cli.simulation.scenes import two_stars

    coverage = of_array(replace(ARRAYS["6t"], epochs=10), np.linspace(1.5e-6, 1.7e-6, 4), "compile")
    data = observe(two_stars(Canvas(Grid(64, 0.625), coverage.wave)), coverage, Noise(30, 0.002), "offset", 0)
    write_oifits(path, data.target, data.blocks, data.stations)
