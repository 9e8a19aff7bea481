"""A star's data, split where their dates have a gap."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from painter_cli.batch.census import Member
from painter_cli.dates import calendar_date, spans

_MARGIN = 0.49  # Share of the gap by which a range is widened, to take in OI_FLUX rows that are dated a little off.


@dataclass(frozen=True)
class Epoch:
    members: Sequence[Member]
    word: str = ""  # its first date, for the job's name; empty if the data have no dates
    mjd: tuple[float, float] | None = None  # the range to select, if a file also holds other epochs


def split_epochs(
    members: Sequence[Member], gap_days: float | None, selected: tuple[float, float] | None
) -> Iterator[Epoch]:
    """The members whole if `gap_days` is None. `selected` is the user's own range, which no epoch's goes beyond."""
    if gap_days is None:
        yield Epoch(members)
        return
    if undated := [member for member in members if not member.seen.dates]:
        yield Epoch(undated)
    begun: Counter[str] = Counter()
    for first, last in spans({mjd for member in members for mjd in member.seen.dates}, gap_days):
        own = [member for member in members if any(first <= mjd <= last for mjd in member.seen.dates)]
        begun[date := calendar_date(first)] += 1
        word = date if begun[date] == 1 else f"{date}-{begun[date]}"
        if all(first <= mjd <= last for member in own for mjd in member.seen.dates):
            yield Epoch(own, word)
        else:
            low, high = first - _MARGIN * gap_days, last + _MARGIN * gap_days
            yield Epoch(own, word, (max(low, selected[0]), min(high, selected[1])) if selected else (low, high))
