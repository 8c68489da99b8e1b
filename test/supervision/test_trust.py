"""The table of transitions, read whole."""

from cbf_safety_filter.supervision.trust import Event, Trust, after


def test_from_every_trust_good_states_lead_back_to_agreement():
    for trust in Trust:
        for event in (Event.SETTLE, Event.AGREE):
            trust = after(trust, event)
        assert trust is Trust.AGREED


def test_no_bad_news_restores_agreement():
    for event in Event:
        for trust in set(Trust) - {Trust.AGREED}:
            assert after(trust, event) is not Trust.AGREED or event is Event.AGREE
