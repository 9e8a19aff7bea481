"""What the batch needs to know of an input file. These functions run in the sandbox, and import there."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from painter_cli.config.schema import Config, DataConfig
from painter_cli.errors import InputError

BANDS_UM = {
    "visible": (0.01, 1.0),
    "J": (1.0, 1.4),
    "H": (1.4, 1.87),
    "K": (1.87, 2.6),
    "LM": (2.6, 6.0),
    "N": (6.0, 1e4),
}
"""The edges lie where the atmosphere is opaque."""


def within_band(data: DataConfig, band: str) -> DataConfig:
    """The selection narrowed to a band; "" is all of them."""
    if not band:
        return data
    limits = [BANDS_UM[band], *filter(None, [data.wavelength_um])]
    return replace(data, wavelength_um=(max(low for low, _ in limits), min(high for _, high in limits)))


def scan_file(path: Path, data: DataConfig, by_band: bool) -> dict[str, Any]:
    """Either "stars", a list of [names, band], or a "note" on why there are none. Raises if the file is broken."""
    from painter_cli.selection.observation import list_targets, load_observation

    if note := _not_an_observation(path):
        return {"note": note}
    targets = list_targets(path, data)
    if not targets:
        if not list_targets(path, DataConfig()):
            load_observation([path], data)  # raises, with the cause
        return {"note": "the config selects none of its data"}
    if not by_band:
        return {"stars": [[target.names, ""] for target in targets]}
    low, high = min(target.wave_min for target in targets) * 1e6, max(target.wave_max for target in targets) * 1e6
    bands = [band for band, (start, end) in BANDS_UM.items() if start <= high and low <= end]
    return {"stars": [[target.names, band] for band in bands for target in list_targets(path, within_band(data, band))]}


def job_bytes(paths: list[Path], config: Config) -> int:
    """The peak memory expected of a job."""
    from painter_cli.pipeline.memory import estimate_job_bytes
    from painter_cli.selection.observation import load_observation

    return estimate_job_bytes(load_observation(paths, config.data), config)


def _not_an_observation(path: Path) -> str:
    from painter_cli.oifits.container import open_fits
    from painter_cli.oifits.read import is_oifits

    if _is_other_gzip(path):
        return "not a FITS file"
    with open_fits(path) as hdus:
        ours, content = "PNTRVER" in hdus[0].header, hdus[0].header.get("CONTENT")
    if ours:
        return "an output of painter"
    if is_oifits(path):
        return ""
    if content == "OIFITS2":
        raise InputError(f"{path}: truncated OIFITS file: it has a header but no tables")
    return "a FITS file, but not OIFITS"


def _is_other_gzip(path: Path) -> bool:
    """Such as logs.tar.gz: neither its name nor its first bytes claim that it is FITS."""
    import gzip
    import zlib

    if path.suffix.lower() != ".gz" or path.stem.lower().endswith("fits"):
        return False
    try:
        with gzip.open(path) as stream:
            return stream.read(6) not in (b"SIMPLE", b"")
    except (OSError, EOFError, zlib.error):
        return False
