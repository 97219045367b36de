import asyncio
import json
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from hypnowatch.core.alarms import AlarmRules
from hypnowatch.events import NoticeEvent
from hypnowatch.live.bus import EventBus
from hypnowatch.station.roster import Roster
from hypnowatch.web.subscription import Subscription

BED = "Bed 1 @ east"


@given(st.sets(st.integers(1, 10**12), min_size=2, max_size=12).map(sorted), st.data())
def test_a_subscriber_at_a_station_resumes_without_gap_or_repeat_however_seq_leaps(seqs, data):
    """The place that it resumes from may be that of an event which was sent, and then lost in a restart."""
    after = data.draw(st.sampled_from(seqs) | st.integers(0, seqs[-1]))
    connects_at = data.draw(st.integers(1, len(seqs)))
    events = [NoticeEvent(bed="Bed 1", night="night", seq=seq, t=0, message="") for seq in seqs]
    bus = EventBus()
    roster = Roster(bus, AlarmRules())
    subscription = Subscription(bed=BED, types=frozenset(), places={BED: ("night", after)})
    live = []

    async def backlog(logs):
        return [json.loads(text)["seq"] async for text in subscription.backlog(SimpleNamespace(), logs)]

    for event in events[:connects_at]:
        roster.take_event("id", "east", event)
    with bus.listening(lambda event, _: live.append(event)) as logs:
        for event in events:  # the stream can repeat what it has delivered
            roster.take_event("id", "east", event)
        received = asyncio.run(backlog(logs)) + [event.seq for event in live if subscription.wants(event)]
    assert received == [seq for seq in seqs if seq > after]
