"""A solved sky as a solution: drawn on the written grid, scored against the data as given, with its verdict."""

from dataclasses import replace

import numpy as np

from painter_cli.arrays import Columns, Floats
from painter_cli.assessment.beam import fit_beam
from painter_cli.assessment.draws import draws_of
from painter_cli.assessment.fit_faults import calibration_faults, fit_faults, outlier_cautions
from painter_cli.assessment.image_faults import image_faults
from painter_cli.assessment.misfits import Grouping, calibration_table, misfit_table, squares_of, with_pixel_errors
from painter_cli.assessment.nights import sign_faults, turn_faults
from painter_cli.assessment.sources import HALF_TURN
from painter_cli.config.render import to_toml
from painter_cli.grid import Grid
from painter_cli.model.prediction import predict
from painter_cli.model.problems import phase_centre
from painter_cli.model.sky import SolvedSky
from painter_cli.model.spectral_plan import SpectralPlan
from painter_cli.oifits.measurements import Observation, count_usable
from painter_cli.pipeline.choices import to_json
from painter_cli.pipeline.plan import Plan
from painter_cli.products.fit_points import fit_points
from painter_cli.products.observed import observed
from painter_cli.products.result import Solution
from painter_cli.runtime.workers import Workers
from painter_cli.tuning.dataset import Dataset
from painter_cli.tuning.noise import given_sizes

# A star found by the search gets the extension SURROUNDINGS if the image has this share of the flux.
_SURROUNDED = 0.03


def assess(
    observation: Observation,
    spectral: SpectralPlan,
    plan: Plan,
    solved: SolvedSky,
    iterations: int,
    history: dict[str, Floats],
    workers: Workers,
) -> Solution:
    choices, config, instrument = plan.choices, plan.config, plan.choices.layout.instrument
    blocks = choices.used(observation.blocks)
    solved = replace(solved, origin_mas=phase_centre(plan.blocks, replace(solved, origin_mas=(0.0, 0.0))))
    written = solved.on_planes(spectral.written)
    predictions = predict(blocks, written.visibility)
    fit = fit_points([replace(block, error=block.file_error) for block in blocks], predictions)
    as_solved = predict(plan.blocks, solved.visibility)
    raw, calibrated = squares_of(blocks, predictions), squares_of(plan.blocks, as_solved, instrument)
    grouping, sources = Grouping(blocks, observation.files), choices.sources
    nights = _night_faults(plan, solved)
    if faults := fit_faults(calibrated, choices.layout.planes, grouping):
        excused = squares_of(with_pixel_errors(plan.blocks, as_solved), as_solved, instrument)
        faults = faults if fit_faults(excused, choices.layout.planes, grouping) else []
    faults = faults or calibration_faults(instrument, list(given_sizes(config.calibration)))
    # The search sees no VISPHI, but without closure phases its sky is turned to the side that VISPHI shows.
    oriented = count_usable(blocks, "visphi") and not count_usable(blocks, "t3phi")
    own_faults = [fault for fault in (sources.faults if sources else ()) if not (oriented and fault == HALF_TURN)]
    grid = _written_grid(choices.grid, solved)
    cube, draws, error = written.drawn(choices.grid), None, None
    if choices.fits:
        data = Dataset.of(observation.blocks, spectral, config, workers)
        continuum = cube[written.layout.continuum].mean(axis=0)
        draws, error = draws_of(data, choices.fits, cube.mean(axis=0), continuum, choices.grid)
    return Solution(
        cube=cube,
        draws=draws,
        image_error=error,
        grid=grid,
        planes=spectral.written,
        target=observation.target,
        files=observation.files,
        config=to_toml(replace(config, solver=replace(config.solver, iterations=iterations))),
        iterations=iterations,
        history=history,
        chi2={kind: float(np.mean(squares.value)) for kind, squares in raw.items()},
        fit=fit,
        beam=fit_beam(fit["v2"].frequency),
        faults=(
            *observation.faults,
            *nights,
            *faults,
            *(image_faults(solved, blocks, error) or choices.faults),
        ),
        warnings=(*observation.warnings, *choices.warnings, *_line_cautions(spectral), *outlier_cautions(calibrated)),
        surroundings=written.drawn(choices.grid, leaving=0) if _has_central_star(written, plan) else None,
        fractions=_fractions(written, plan),
        observed=observed(observation),
        sources=_source_table(plan) if sources else {},
        source_faults=(*observation.faults, *nights * (not sources.epochs), *own_faults) if sources else (),
        contrast_limit=sources.contrast_limit if sources else None,
        contrast_radius=sources.contrast_radius if sources else None,
        variable=choices.variable,
        epochs=sources.epochs if sources else {},
        shown_mjd=choices.fits[0].model.shown_date if choices.fits else None,
        sources_wave=sources.model.wave if sources else None,
        smearing_measured=bool(choices.fits)
        and config.calibration.learn
        and config.calibration.smearing == "auto"
        and "smearing" not in choices.assumed,
        calibration=calibration_table(blocks, instrument, calibrated, choices.assumed),
        misfits=misfit_table(raw, calibrated, grouping),
        calibrated_chi2={kind: float(np.mean(squares.value)) for kind, squares in calibrated.items()},
        smearing=round(instrument.smearing * max(block.widening for block in blocks), 2),
        choices=to_json({"choices": choices, "shares": written.sky.shares, "origin_mas": solved.origin_mas}),
    )


def _night_faults(plan: Plan, solved: SolvedSky) -> list[str]:
    """Why one image does not stand for all the dates."""
    choices, instrument = plan.choices, plan.choices.layout.instrument
    if choices.layout.moves:
        return []
    shapes = [fit.model.visibility for fit in choices.fits[:1] if not fit.model.texture]
    faults = [fault for sky in (solved.visibility, *shapes) for fault in sign_faults(plan.blocks, sky, instrument)][:1]
    changes = (
        "the source changes between the dates, so one image mixes them; "
        "image each date apart with data.mjd, or with painter batch --epoch-days"
    )
    return (faults or turn_faults(plan.blocks, solved.visibility, instrument)) + [changes] * bool(choices.variable)


def _written_grid(grid: Grid, solved: SolvedSky) -> Grid:
    """About the phase centre where VISPHI shows that, and otherwise about its own middle."""
    east, north = np.add(grid.centre_mas, solved.origin_mas).tolist() if any(solved.origin_mas) else (0.0, 0.0)
    return Grid(grid.size, grid.pixel_mas, (east, north))


def _has_central_star(written: SolvedSky, plan: Plan) -> bool:
    if plan.config.image.point_source:
        return True
    first = written.layout.components[0].shape if written.layout.components else None
    central = first is not None and first.profile == "star" and not first.position.any()
    return central and bool(written.sky.cube.sum(axis=(1, 2)).max() > _SURROUNDED)


def _fractions(written: SolvedSky, plan: Plan) -> dict[str, Floats]:
    fractions = (
        {"POINT_FRACTION": written.sky.shares[:, 0] / written.drawn_share} if _has_central_star(written, plan) else {}
    )
    return fractions | ({"BACKGROUND_FRACTION": 1 - written.drawn_share} if plan.config.image.background else {})


def _source_table(plan: Plan) -> Columns:
    """With each shape's pixel, which is known if the image grew from the shapes."""
    sources, grid = plan.choices.sources, plan.choices.grid
    assert sources is not None
    places = np.array([sources.model.shapes[index].position for index in sources.order])
    known = plan.config.image.start == "auto" and bool(plan.choices.layout.components or plan.choices.layout.envelope)
    places[np.isnan(sources.columns["EAST"]) | (not known)] = np.nan
    return sources.columns | {
        "X": (grid.east[0] - places[:, 0]) / grid.pixel_mas + 1,
        "Y": (places[:, 1] - grid.north[0]) / grid.pixel_mas + 1,
    }


def _line_cautions(spectral: SpectralPlan) -> list[str]:
    widths = spectral.written.wave_max - spectral.written.wave_min
    return [
        f"the source changes in a line at {(low + high) / 2 * 1e6:.5g} um, which these planes average away; "
        'data.planes = "auto" or "native" keeps it'
        for low, high in spectral.lines
        if widths[spectral.written.nearest(np.array([(low + high) / 2]))[0]] > 1.5 * (high - low)
    ]
