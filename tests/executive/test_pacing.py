import pytest

from solplan_executive.limits import Limits
from solplan_executive.pacing import Pace


def gaps(round_trips, count=8):
    """The waits after news, while no further answer comes."""
    pace, now = Pace(Limits(), 0.0), 0.0
    for ref, trip in enumerate(round_trips):
        pace.sent(ref, now, news=True)
        pace.answered(ref, now := now + trip)
        pace.answered(ref, now := now + 100)  # the result, which is no answer
    found = []
    for k in range(count):
        pace.sent(1000 + k, now, news=k == 0)
        found.append(pace.due - now)
        now = pace.due
    return found


def test_an_unknown_link_gets_the_heartbeat():
    assert gaps([]) == [0.5] * 8


def test_news_on_a_quick_link_is_repeated_soon_and_then_at_the_heartbeat():
    assert gaps([0.005]) == pytest.approx([0.03, 0.06, 0.12, 0.24, 0.48, 0.5, 0.5, 0.5])
    assert gaps([0.005], 2000)[-1] == pytest.approx(0.5)


def test_a_slow_link_is_not_asked_faster_than_it_answers_but_often_enough_to_be_heard():
    assert gaps([0.8, 1.0]) == pytest.approx([1.2] * 8)
    assert gaps([20]) == pytest.approx([7.5] * 8)


def test_a_stall_does_not_slow_a_quick_link():
    assert gaps([0.005, 9, 9]) == pytest.approx(gaps([0.005]))
