"""Fill the report's template from a cube file."""

import base64
from pathlib import Path
from typing import Any

import jinja2

from painter_cli.dates import calendar_date
from painter_cli.oifits.observables import OBSERVABLES
from painter_cli.products.draws import SIGNIFICANT, blurred
from painter_cli.products.figures.fit import WORDING, needs_log_axis
from painter_cli.products.figures.images import draws_figure, image_figure
from painter_cli.products.figures.options import FigureOptions
from painter_cli.products.figures.style import house_style, png
from painter_cli.products.figures.track import track_figure
from painter_cli.products.report import plots
from painter_cli.products.report.advice import advice
from painter_cli.products.report.contours import SIGNIFICANCE
from painter_cli.products.report.methods import BIBTEX, methods_paragraph
from painter_cli.products.report.regions import Region, brightest_regions, region_table
from painter_cli.products.report.spectra import baseline_data
from painter_cli.products.report.tables import text_columns
from painter_cli.products.report.viewer import COLORMAPS, viewer_data
from painter_cli.products.stored import StoredCube, read_stored


def render(cube_path: Path) -> str:
    stored = read_stored(cube_path)
    solution, regions = stored.solution, brightest_regions(stored.solution)
    seen = blurred(stored)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["uri"] = lambda picture: "data:image/png;base64," + base64.b64encode(picture).decode()
    environment.filters["text_columns"] = text_columns
    environment.filters["date"] = calendar_date
    environment.globals["zip"] = zip
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    with house_style():
        pictures = _pictures(stored, regions)
    return environment.get_template("page.html").render(
        name=cube_path.name,
        run=solution,
        stored=stored,
        advice=advice(solution.faults),
        pictures=pictures,
        viewer=viewer_data(stored, regions, seen),
        region_table=region_table(regions, solution.grid, seen),
        methods=methods_paragraph(stored),
        bibtex=BIBTEX,
        significant=SIGNIFICANT,
        baselines=baseline_data(solution.fit),
        log_axis=needs_log_axis(solution.fit),
        observables=OBSERVABLES,
        wording=WORDING,
        colormaps=COLORMAPS,
        significance=SIGNIFICANCE,
    )


def _pictures(stored: StoredCube, regions: list[Region]) -> dict[str, Any]:
    solution = stored.solution
    return {
        "image": png(image_figure(stored, FigureOptions(title=""))),
        "draws": None if solution.draws is None else png(draws_figure(stored, FigureOptions(title=""))),
        "track": png(track_figure(stored, FigureOptions(title=""))) if solution.epochs else None,
        "coverage": plots.coverage(solution),
        "regions": plots.region_spectra(stored, regions),
        "chi2": plots.chi2_history(solution.history),
        "residuals": plots.residual_history(solution.history),
        "line": plots.line_panels(stored, stored.line) if stored.line else {},
        "fit": {kind: plots.observable(solution, kind) for kind in solution.fit},
        "log_fit": {
            kind: plots.observable(solution, kind, True) for kind in solution.fit if not OBSERVABLES[kind].is_phase
        },
    }
