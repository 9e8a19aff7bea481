"""What a file's suffix promises, so that no command writes one format under the suffix of another."""

from pathlib import Path

from painter_cli.errors import ConfigError

_SUFFIXES = {
    "FITS": ".fits .fit .fts .oifits .oif",
    "HTML": ".html .htm",
    "PNG": ".png",
    "PDF": ".pdf",
    "SVG": ".svg",
    "other": ".jpg .jpeg .gif .tif .tiff .bmp .webp .eps .ps .svgz .gz .bz2 .xz .zip .fz .npy .npz .h5 .hdf5 .json "
    ".csv .toml .txt .md .tex .xml",
}
_FORMAT_OF = {suffix: name for name, suffixes in _SUFFIXES.items() for suffix in suffixes.split()}
FIGURE_FORMATS = ("PNG", "PDF", "SVG")


def output_format(path: Path, *formats: str) -> str:
    """The one of `formats` that the suffix asks for, or the first if the suffix names no format at all."""
    named = _FORMAT_OF.get(path.suffix.lower(), formats[0])
    if named not in formats:
        endings = " or ".join(_SUFFIXES[name].split()[0] for name in formats)
        raise ConfigError(f"{path}: this output cannot be written as {path.suffix}; end its name in {endings}")
    return named
