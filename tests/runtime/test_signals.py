import signal

import pytest

from painter_cli.runtime.progress import saving_on_signal
from painter_cli.runtime.signals import held_signals

STOPS = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]


@pytest.fixture
def events():
    """A list to which each of the signals adds itself."""
    seen = []
    earlier = {number: signal.signal(number, lambda number, _: seen.append(number)) for number in STOPS}
    yield seen
    for number, handler in earlier.items():
        signal.signal(number, handler)


@pytest.mark.parametrize("number", STOPS)
def test_each_signal_to_stop_saves_first(events, number):
    with saving_on_signal(lambda: events.append("saved")):
        signal.raise_signal(number)
    with held_signals():
        signal.raise_signal(number)
        events.append("finished")
    assert events == ["saved", number, "finished", number]


@pytest.mark.parametrize("number", STOPS)
def test_an_ignored_signal_stays_ignored(events, number):
    signal.signal(number, signal.SIG_IGN)
    with saving_on_signal(lambda: events.append("saved")), held_signals() as caught:
        signal.raise_signal(number)
    assert (events, caught, signal.getsignal(number)) == ([], [], signal.SIG_IGN)
