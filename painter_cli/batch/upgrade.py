"""What a batch does about results that another version of painter made."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from filelock import Timeout

from painter_cli.batch.jobs import Job, extras_key, has_digest, solution_key
from painter_cli.batch.replaced import REPLACED
from painter_cli.batch.store import CUBE, Record, Store
from painter_cli.config.load import parse_config
from painter_cli.errors import PainterError
from painter_cli.version import __version__

log = logging.getLogger(__name__)


def bring_up_to_date(record: Record, store: Store, read_only: bool) -> Record:
    """A record of release 0.2 or before does not say how its cube was made, so that is read from the cube, once."""
    product, cube = record.product, store.output(record.name, CUBE)
    if not product or product.version or not has_digest(cube, product.outputs.get(CUBE, "")):
        return record
    from painter_cli.batch.describe import describe_fit  # These bring astropy, which most dry runs do without.
    from painter_cli.products.stored import read_stored

    try:
        stored = read_stored(cube)
        solution, config = stored.solution, parse_config(stored.solution.config)
    except PainterError:
        return record
    solved = solution_key(record.cube_inputs.values(), solution.settings_hash, config)
    key = Job(record.name, {}, solution_key=solved, extras_key=extras_key(config, {}), version=stored.version).key
    known = replace(product, key=key, version=stored.version, solution_key=solved, **describe_fit(solution))
    updated = replace(record, product=known, key=key if record.key == product.key else record.key)
    if not read_only:
        with suppress(Timeout), store.lock(record.name).acquire(timeout=0):
            if store.load(record.name) == record:
                store.save(updated)
    return updated


def solving_versions(jobs: Sequence[Job], records: Mapping[str, Record]) -> dict[str, str]:
    """By the job's name, the version that has solved the same data with the same settings, if any has."""
    products = {name: record.product for name, record in records.items() if record.product}
    by_key = {product.solution_key: product for product in products.values()}  # for a job whose file has moved
    found = ((job, products.get(job.name) or by_key.get(job.solution_key)) for job in jobs if job.solution_key)
    return {job.name: product.version for job, product in found if product and product.solution_key == job.solution_key}


def announce_upgrade(versions: Mapping[str, str], store: Store) -> None:
    """Say which jobs will be solved again for no other reason than the version."""
    if others := [version for version in versions.values() if version != __version__]:
        log.warning(
            "this is painter %s, which will redo %s that painter %s made. The cubes and logs that it replaces "
            "go to %s. To leave them as they are, stop now and add --keep-older.",
            __version__,
            f"{len(others)} job{'s' * (len(others) > 1)}",
            " or ".join(sorted(set(others))),
            store.root / REPLACED,
        )
