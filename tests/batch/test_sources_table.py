from collections import defaultdict

from astropy.table import Table

from painter_cli.batch.sources_table import sources_ecsv


def test_a_star_of_any_name_is_read_back():
    names = sorted(["#12", "# 13", '#"14', "#", "HD 1", "STAR A"])
    rows = [defaultdict(lambda: None, star=name, name=name, cube="cube.fits") for name in names]
    table = Table.read(sources_ecsv(rows), format="ascii.ecsv")
    assert list(table["STAR"]) == list(table["JOB"]) == names
