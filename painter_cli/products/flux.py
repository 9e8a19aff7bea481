"""The source's total flux in each plane, from OI_FLUX or from a user's spectrum."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.config.schema import OutputConfig
from painter_cli.errors import ConfigError, InputError
from painter_cli.oifits.measurements import Spectrum
from painter_cli.planes import Planes
from painter_cli.products.flux_units import is_known
from painter_cli.units import is_spectral


@dataclass(frozen=True)
class Flux:
    total: Floats  # (plane,), above 0
    unit: str  # "arbitrary" if unknown
    source: str  # "calibrated" or "uncalibrated" OI_FLUX, or the table's path
    warnings: tuple[str, ...]


def plan_flux(config: OutputConfig, measured: tuple[Spectrum, ...], planes: Planes) -> Flux:
    """The flux that `config.flux` asks for, which is not "none"."""
    if isinstance(config.flux, Path):
        from painter_cli.inputs.spectrum_file import read_spectrum

        if config.flux_wavelength_unit and not is_spectral(config.flux_wavelength_unit):
            unit = config.flux_wavelength_unit
            raise ConfigError(f"output.flux_wavelength_unit: {unit!r} is not known; use um, nm, Angstrom, m or Hz")
        spectrum, warnings = read_spectrum(config.flux, config.flux_wavelength_unit, planes)
        spectra, source = [spectrum], str(config.flux)
    else:
        spectra, warnings = _choose(measured, config.flux, planes), []
        source = "calibrated OI_FLUX" if spectra[0].calibrated else "uncalibrated OI_FLUX"
    if not spectra[0].calibrated:
        warnings.append("the flux is uncalibrated OI_FLUX: it holds the transmission of the sky and the instrument")
    unit = spectra[0].unit or config.flux_unit
    if not unit:
        warnings.append(f"{source}: names no flux unit, so the cube's is arbitrary; set output.flux_unit")
    elif not is_known(unit):
        warnings.append(f"{source}: its flux unit, {unit}, is not known to FITS, so only FLUXUNIT names it, not BUNIT")
    if unit and config.flux_unit not in ("", unit):
        warnings.append(f"{source}: names its flux unit, {unit}, so output.flux_unit is not used")
    return Flux(_combine(spectra, planes, source), unit or "arbitrary", source, tuple(warnings))


def _choose(measured: tuple[Spectrum, ...], request: str, planes: Planes) -> list[Spectrum]:
    """The OI_FLUX tables that reach the planes; only the calibrated ones if there are any."""
    near = [spectrum for spectrum in measured if np.isfinite(_on_planes(spectrum, planes)).any()]
    if not near:
        raise InputError("output.flux: the data hold no OI_FLUX for this target and band; name a spectrum file instead")
    calibrated = [spectrum for spectrum in near if spectrum.calibrated]
    if not calibrated and request == "calibrated":
        raise InputError(
            "output.flux: the OI_FLUX in the data is not calibrated, so it is not the source's spectrum; "
            'name a spectrum file, or set output.flux = "uncalibrated" to use it anyway'
        )
    chosen = calibrated or near
    if len(units := sorted({spectrum.unit for spectrum in chosen})) > 1:
        raise InputError(f"output.flux: the OI_FLUX tables differ in unit, {units}; name a spectrum file instead")
    return chosen


def _combine(spectra: list[Spectrum], planes: Planes, source: str) -> Floats:
    total = np.ma.masked_invalid([_on_planes(spectrum, planes) for spectrum in spectra]).mean(axis=0).filled(np.nan)
    if np.isnan(total).any():
        reach = np.concatenate([spectrum.wave for spectrum in spectra]) * 1e6
        raise InputError(
            f"{source}: covers {reach.min():.6g} to {reach.max():.6g} um, and misses the plane at "
            f"{planes.wave[np.isnan(total)][0] * 1e6:.6g} um; check its unit, or narrow data.wavelength_um"
        )
    if total.min() <= 0:
        raise InputError(
            f"{source}: the flux at {planes.wave[total.argmin()] * 1e6:.6g} um is {total.min():.3g}, but must be "
            "above 0; narrow data.wavelength_um, or use fewer data.planes"
        )
    return total


def _on_planes(spectrum: Spectrum, planes: Planes) -> Floats:
    """The mean over a plane that holds several samples, else the value at its centre; NaN out of reach."""
    wave, count = spectrum.wave, len(planes)
    if not len(wave):
        return np.full(count, np.nan)
    flux = np.interp(planes.wave, wave, spectrum.flux)
    if len(wave) > 1:
        plane = planes.nearest(wave)
        width = np.gradient(wave) * ((wave >= planes.wave_min[plane]) & (wave <= planes.wave_max[plane]))
        width = np.minimum(width, 2 * np.median(np.diff(wave)))  # a sample beside a gap does not stand for the gap
        several = np.bincount(plane, width > 0, count) > 1
        sums, widths = (np.bincount(plane, weights, count)[several] for weights in (width * spectrum.flux, width))
        flux[several] = sums / widths
    slack = 1e-6 * planes.wave  # wavelengths are often float32
    return np.where((planes.wave_max + slack >= wave[0]) & (planes.wave_min - slack <= wave[-1]), flux, np.nan)
