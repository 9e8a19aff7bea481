"""Which entries are one star."""

from itertools import permutations

import pytest

from painter_cli.config.schema import DataConfig
from painter_cli.errors import InputError
from painter_cli.oifits.measurements import Target
from painter_cli.selection.identity import link_targets
from painter_cli.selection.observation import load_observation
from tests.oifits.handmade import binary, save


def entry(name, arcsec=0.0):
    """That far North of a fixed place; None is no position."""
    return Target(name, 0.0, 0.0) if arcsec is None else Target(name, 80.0, arcsec / 3600)


@pytest.mark.parametrize(
    "stars",
    [
        [[("HD45677", 0), ("FS_CMa", 0.2), ("hd 45677", 4), ("fs cma", None)]],
        [[("Barnard", 0), ("Barnard", 250)]],
        [[("SCIENCE", 0)], [("SCIENCE", 400)]],
        [[("SCIENCE", 0)], [("SCIENCE", 4000)], [("SCIENCE", None)]],
        [[("SCIENCE", 0), ("Vega", 0)], [("SCIENCE", 4000), ("Deneb", 4000)]],
        [[("HD 1", 0)], [("HD 1 B", 0)], [("HD 1-C", 0)]],
        [[("HD 1", 0), ("HD 1 A", 0), ("V1 Cam", 0.1)], [("HD 1 B", 0.3)]],
        [[("HD 1 Aa", 0)], [("HD 1 Ab", 0)]],
        [[("T Tau N", 0)], [("T Tau S", 0)]],
        [[("Spica", 0), ("SPICA(1)", 0), ("SPICA(0)", 0)]],
    ],
)
def test_entries_are_sorted_into_these_stars_in_any_order(stars):
    expected = {frozenset(entry(*own) for own in star) for star in stars}
    for entries in permutations(own for star in expected for own in star):
        assert set(map(frozenset, link_targets({own: {"INS"} for own in entries}))) == expected


def test_positions_meet_across_the_zero_of_right_ascension():
    assert len(link_targets({Target("One", 359.99995, 0.0): {"X"}, Target("Two", 0.00005, 0.0): {"X"}})) == 1


def test_namesakes_are_refused_until_a_position_chooses(tmp_path):
    paths = [save(binary((1, "SCIENCE", ra, 5.0), mjd=59000 + ra), tmp_path / f"{ra}.fits") for ra in (10.0, 20.0)]
    for target in ((), ("science",)):
        with pytest.raises(InputError, match=r"(?s)data.position_deg.*\[10.00000, 5.00000\].*\[20.00000, 5.00000\]"):
            load_observation(paths, DataConfig(target=target))
        observation = load_observation(paths, DataConfig(target=target, position_deg=(20.01, 5.0)))
        assert (observation.target.ra_deg, observation.count("v2")) == (20, 144)
    with pytest.raises(InputError, match=r"no single star lies at data\.position_deg"):
        load_observation(paths, DataConfig(position_deg=(30.0, 5.0)))
