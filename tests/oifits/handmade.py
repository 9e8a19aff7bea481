"""Small OIFITS files of a known binary, built with astropy alone so that a test can give them any quirk."""

import itertools

import numpy as np
from astropy.io import fits

MAS = np.pi / 180 / 3600e3
WAVE = np.linspace(1.5e-6, 1.8e-6, 12)
PAIRS = list(itertools.combinations(range(4), 2))
TRIPLES = list(itertools.combinations(range(4), 3))
STATIONS = np.array([[0.0, 0.0], [43.0, 11.0], [-25.0, 62.0], [70.0, -48.0]])


def visibility(uv, wave, ratio=0.4):
    """(row, channel), of a star at the centre and a fainter one 14 mas East and 6 mas South."""
    return (1 + ratio * np.exp(-2j * np.pi * np.outer(uv @ [14.0, -6.0], MAS / wave))) / (1 + ratio)


def table(name, header, **data):
    columns = []
    for key, values in data.items():
        values = np.asarray(values)
        code = {"f": "D", "i": "I", "b": "L"}.get(values.dtype.kind)
        form = f"{int(np.prod(values.shape[1:]))}{code}" if code else "16A"
        columns.append(fits.Column(key, form, array=values.reshape(len(values), -1) if values.ndim > 2 else values))
    hdu = fits.BinTableHDU.from_columns(columns, name=name)
    hdu.header.update({"OI_REVN": 1, **header})
    return hdu


def targets(*rows):
    """Rows of (id, name, RA, Dec)."""
    ids, names, ra, dec = zip(*rows, strict=True)
    return table("OI_TARGET", {}, TARGET_ID=ids, TARGET=names, RAEP0=ra, DECEP0=dec)


def remove_trend(phase, wave, terms):
    basis = np.vander(1e-6 / wave, terms)
    return phase - (basis @ np.linalg.lstsq(basis, phase.T)[0]).T if terms else phase


def instrument(name="INS", wave=WAVE, target=1, mjd=59000.0, ratio=0.4, terms=2, noise=0.5, seed=0, vis_header=()):
    """OI_WAVELENGTH, OI_VIS2, OI_T3 and OI_VIS for two snapshots. VISPHI has `terms` of a + b / wavelength removed."""
    rng = np.random.default_rng(seed)
    snapshots = [STATIONS, STATIONS @ np.array([[0.8, 0.6], [-0.6, 0.8]])]
    uv = np.array([place[j] - place[i] for place in snapshots for i, j in PAIRS])
    first = np.array([place[j] - place[i] for place in snapshots for i, j, _ in TRIPLES])
    second = np.array([place[k] - place[j] for place in snapshots for _, j, k in TRIPLES])
    v = visibility(uv, wave, ratio)
    triple = np.prod([visibility(leg, wave, ratio) for leg in (first, second, -first - second)], axis=0)

    def measurements(extname, stations, extra, **data):
        rows = 2 * len(stations)
        common = {"TARGET_ID": [target] * rows, "TIME": np.zeros(rows), "MJD": np.full(rows, mjd)}
        common |= {"INT_TIME": np.ones(rows), "STA_INDEX": stations * 2, "FLAG": np.zeros((rows, len(wave)), bool)}
        return table(extname, {"INSNAME": name, "DATE-OBS": "2020-05-31", **dict(extra)}, **common, **data)

    def phases(key, radians):
        amplitude = key.replace("PHI", "AMP")
        values = np.degrees(radians) + noise * rng.standard_normal(radians.shape)
        blank = np.full(radians.shape, np.nan)
        return {key: values, f"{key}ERR": np.full(radians.shape, 0.5), amplitude: blank, f"{amplitude}ERR": blank}

    baselines = {"UCOORD": uv[:, 0], "VCOORD": uv[:, 1]}
    legs = {"U1COORD": first[:, 0], "V1COORD": first[:, 1], "U2COORD": second[:, 0], "V2COORD": second[:, 1]}
    differential = remove_trend(np.angle(v), wave, terms)
    return [
        table("OI_WAVELENGTH", {"INSNAME": name}, EFF_WAVE=wave, EFF_BAND=np.full(len(wave), 2e-8)),
        measurements("OI_VIS2", PAIRS, (), VIS2DATA=np.abs(v) ** 2, VIS2ERR=np.full(v.shape, 0.01), **baselines),
        measurements("OI_T3", TRIPLES, (), **phases("T3PHI", np.angle(triple)), **legs),
        measurements("OI_VIS", PAIRS, vis_header, **phases("VISPHI", differential), **baselines),
    ]


def binary(star=(1, "Test Star", 80.0, -20.0), **options):
    return fits.HDUList([fits.PrimaryHDU(), targets(star), *instrument(target=star[0], **options)])


def add_column(hdus, extname, column):
    """Put in a column, in place of any of that name."""
    old = hdus[extname]
    kept = [other for other in old.columns if other.name != column.name]
    hdus[hdus.index_of(extname)] = fits.BinTableHDU.from_columns([*kept, column], old.header)


def save(hdus, path):
    fits.HDUList(hdus).writeto(path, overwrite=True)
    return path


def amplitudes(meaning, flux=1.0, unit=None, keep_v2=False, **options):
    """The binary with VISAMP, times `flux`, whose AMPTYP is `meaning`; and with no OI_VIS2 unless that is asked for."""
    hdus = binary(vis_header={"AMPTYP": meaning} if meaning else {}, **options)
    data = hdus["OI_VIS"].data
    data["VISAMP"], data["VISAMPERR"] = np.sqrt(hdus["OI_VIS2"].data["VIS2DATA"]) * flux, 1e-3 * flux
    hdus["OI_VIS"].columns["VISAMP"].unit = unit
    if not keep_v2:
        del hdus["OI_VIS2"]
    return hdus
