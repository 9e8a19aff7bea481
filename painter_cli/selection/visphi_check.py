"""Whether to keep, flip or drop VISPHI. No keyword gives its sign, and some pipelines' VISPHI is not the source's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from painter_cli.config.schema import DataConfig
from painter_cli.oifits.contents import Contents, Table
from painter_cli.oifits.measurements import FREE_TERMS, Block, PhaseModel
from painter_cli.selection.closure import Comparison, Triangles, Verdict, close_triangles, compare
from painter_cli.selection.cuts import family
from painter_cli.selection.visphi_models import with_model

_SIGNED: tuple[Verdict, ...] = ("agrees", "opposite")
_OVERRIDE = "data.visphi_sign = 1 or -1"
_CENTRED_SIGMAS = 0.3  # By chance, about one mean in four is within this many standard errors of zero.
_CENTRED_SHARE, _LEAST_ROWS = 0.8, 6  # Chance then centres this share of this many rows once in 200 tables.


@dataclass(frozen=True)
class _Group:
    """The OI_VIS tables of one file, instrument and model, and what the test made of them."""

    members: tuple[int, ...]  # indices among all tables
    first: Block
    count: int
    model: PhaseModel  # looser than the tables' own, if only that fits
    verdict: Verdict
    evidence: str


def check_visphi(
    tables: Sequence[Table], files: Sequence[Contents], config: DataConfig
) -> tuple[list[Table], list[str], list[str]]:
    """The tables with their VISPHI flipped, dropped or given a looser model as need be, then notes and warnings."""
    members: dict[tuple[int, str, PhaseModel], list[int]] = {}
    for index, block in enumerate(table.block for table in tables):
        if block.kind == "visphi" and block.usable.any():
            members.setdefault((block.file, block.instrument, block.phase_model), []).append(index)
    tested = [_test(indices, tables, files, config) for indices in members.values()]
    oriented = "t3phi" in config.use and any(t.block.kind == "t3phi" and t.block.usable.any() for t in tables)
    checked = list(tables)
    notes: list[str] = []
    warnings: list[str] = []
    for group in (_with_siblings(group, tested) for group in tested):
        subject = f"{files[group.first.file].file.path}: VISPHI of {group.first.instrument}"
        described = config.visphi_model != "auto" or all(tables[index].described for index in group.members)
        sign, serious, text = _decide(group, described, oriented, config)
        (warnings if serious else notes).append(f"{subject} {text}")
        if group.model != group.first.phase_model:
            warnings.append(f'{subject} is not "{group.first.phase_model}" as the file says; taken as "{group.model}"')
        reason = "cannot be tested against T3PHI" if group.verdict == "untested" else "inconsistent with T3PHI"
        for index in group.members:
            table = with_model(tables[index], group.model).without(sign == 0, reason)
            checked[index] = table.changed(value=-table.block.value, sign=-1) if sign < 0 else table
    return checked, notes, warnings


def _decide(group: _Group, described: bool, oriented: bool, config: DataConfig) -> tuple[int, bool, str]:
    """The sign to apply, or 0 to drop; whether that deserves a warning; and what to say."""
    verdict, evidence = group.verdict, group.evidence
    if config.visphi_sign != "auto":
        sign = config.visphi_sign
        if verdict in ("disagrees", "opposite" if sign > 0 else "agrees"):
            return sign, True, f"is used with data.visphi_sign = {sign}, but then contradicts T3PHI ({evidence})"
        return sign, False, f"is used with data.visphi_sign = {sign}"
    if verdict == "agrees":
        return 1, False, f"agrees with T3PHI ({evidence})"
    if verdict == "opposite":
        return -1, True, f"has the opposite sign to T3PHI ({evidence}), so it is flipped"
    if verdict == "disagrees":
        model = "" if config.visphi_model == "auto" else f' under data.visphi_model = "{group.model}"'
        return 0, True, f"is inconsistent with T3PHI{model} ({evidence}), so it is dropped; {_OVERRIDE} keeps it"
    if verdict == "undecided":
        return 1, not described, f"is consistent with T3PHI ({evidence}), which is too weak to confirm its sign"
    if oriented and not described:
        return 0, True, f"has no PHITYP and closes no triangle of T3PHI, so it is dropped; {_OVERRIDE} keeps it"
    return 1, True, "closes no triangle of T3PHI, so its sign is taken on trust"


def _test(indices: Sequence[int], tables: Sequence[Table], files: Sequence[Contents], config: DataConfig) -> _Group:
    blocks = [tables[index].block for index in indices]
    first, model = blocks[0], blocks[0].phase_model
    follow_file = config.visphi_model == "auto"
    if follow_file and model == "absolute" and _offsets_removed(blocks):
        model = "offset+delay"
    triangles = _triangles(blocks, tables)
    terms = min(first.unmeasured_terms, 2) if model == first.phase_model else FREE_TERMS[model]
    found = compare(triangles, terms)
    if follow_file and found.verdict == "disagrees" and terms < 2:
        loose = compare(triangles, 2)
        if loose.verdict not in ("disagrees", "untested"):
            found, model = loose, "offset+delay"
    evidence = _figures(found)
    if found.verdict in ("undecided", "untested"):  # the sign is the pipeline's, so data left out can show it
        everything = files[first.file].tables
        uncut = [table.block for table in everything if table.block.hdu in {block.hdu for block in blocks}]
        wider = compare(_triangles(uncut, everything), 2)
        if wider.verdict in _SIGNED:
            found, evidence = wider, f"{_figures(wider)}, over the whole file"
    count = sum(int(block.usable.sum()) for block in blocks)
    return _Group(tuple(indices), first, count, model, found.verdict, evidence)


def _figures(found: Comparison) -> str:
    return f"chi-square {found.chi2:.2f} round the triangles, {found.chi2_flipped:.2f} with the other sign"


def _triangles(visphi: Sequence[Block], tables: Sequence[Table]) -> Triangles | None:
    """Against the T3PHI of the same file and instrument or, failing that, any on the same wavelength grid."""
    first = visphi[0]
    alike = [t.block for t in tables if t.block.kind == "t3phi" and np.array_equal(t.block.wave, first.wave)]
    own = [block for block in alike if (block.file, block.instrument) == (first.file, first.instrument)]
    return close_triangles(visphi, own or alike)


def _offsets_removed(blocks: Sequence[Block]) -> bool:
    """Whether nearly every row averages to zero far better than chance allows, given its phases at the band's ends.

    Closure cannot show this where T3PHI is near zero or absent. A rotating disc's phases average to zero as well, but
    they are also zero in the continuum at either end, and then only a mean far below the noise counts.
    """
    centred = []
    for block in blocks:
        order = np.argsort(block.wave)
        for value, usable in zip(block.value[:, order], block.usable[:, order], strict=True):
            if len(phase := value[usable]) >= 3:
                ends = np.sqrt((phase[0] ** 2 + phase[-1] ** 2) / 2)
                centred.append(abs(phase.mean()) < _CENTRED_SIGMAS * min(ends, phase.std()) / np.sqrt(len(phase)))
    return len(centred) >= _LEAST_ROWS and bool(np.mean(centred) >= _CENTRED_SHARE)


def _with_siblings(group: _Group, groups: Sequence[_Group]) -> _Group:
    """Where its own test says nothing, a group takes the verdict on the other tables of that instrument."""
    if group.verdict not in ("undecided", "untested"):
        return group
    siblings = [other for other in groups if family(other.first.instrument) == family(group.first.instrument)]
    signs = {other.verdict for other in siblings if other.verdict in _SIGNED}
    failed = sum(other.count for other in siblings if other.verdict == "disagrees")
    if len(signs) == 1:
        return replace(group, verdict=signs.pop(), evidence="going by other tables of this instrument")
    if signs or 2 * failed > sum(other.count for other in siblings):
        return replace(group, verdict="disagrees", evidence="going by other tables of this instrument")
    return group
