"""Datagrams from a real MP40 in demonstration mode, against the values that are published with them."""

import math
from collections import defaultdict

import numpy as np
import pytest

from hypnowatch.channels import Montage
from hypnowatch.sources.intellivue.attributes import (
    AttributeId,
    MonitorInfo,
    WaveDescription,
    blocks,
    inops,
    numerics,
    wave_list,
)
from hypnowatch.sources.intellivue.messages import (
    Association,
    Command,
    ControlMessage,
    EventReport,
    FieldReader,
    GetRequest,
    Operation,
    Poll,
    decode,
)
from hypnowatch.sources.intellivue.source import ExportClient
from tests.support.intellivue import captured, rows_of

FIVE_LABELS = [0x20100, 0x20101, 0x24BB4, 0x24A14, 0x25000]


def one(number):
    (datagram,) = captured(number)
    return decode(datagram)


def objects(result):
    return [(context, handle, attributes) for context, entries in result.contexts for handle, attributes in entries]


@pytest.mark.parametrize("number", range(2, 24))
def test_every_datagram_is_encoded_again_byte_for_byte(number):
    datagrams = captured(number)
    assert datagrams
    assert [decode(datagram).encode() for datagram in datagrams] == datagrams


def test_connect_indication():
    event = one(1).body
    assert (event.type, len(event.attributes)) == (0x0D17, 11)
    assert (5, 1, 24105) in FieldReader(event.attributes[0xF101]).items(lambda entry: entry.fields(">3H2x"))
    assert list(event.attributes[0xF100][6:10]) == [127, 0, 0, 1]


def test_association_and_release():
    terms = {"poll_period_ticks": 320000, "options": 0x8C000000}
    assert one(2) == Association(mtu=(12288, 12288), bandwidth=0, **terms)
    assert one(3) == Association(accepted=True, mtu=(1456, 1456), bandwidth=0xFFFFFFFF, **terms)
    assert (one(22), one(23)) == (ControlMessage.RELEASE, ControlMessage.RELEASED)


def test_create_event_and_its_confirmation():
    message = one(4)
    attributes = message.body.attributes
    device = MonitorInfo.decode(attributes)
    assert (message.invoke_id, len(attributes)) == (1, 17)
    assert (device.model, device.mode, device.ticks) == ("Philips M8000", 0x2000, 224466432)
    assert str(device.date) == "2017-11-04 14:45:59"
    assert (FieldReader(attributes[0x0935]).u16(), FieldReader(attributes[0x091E]).text()) == (1, "TestBed_01")
    assert one(5)[:4] == (Operation.RESULT, 1, Command.CONFIRMED_EVENT, EventReport(0x0D06, 0, None))


@pytest.mark.parametrize(
    ("number", "expected"),
    [
        (6, [(1001, Poll(0x21, 0))]),
        (8, [(1002, Poll(0x2A, 0x807))]),
        (10, [(1003, Poll(6, 0, 16000))]),
        (12, [(1004, GetRequest([0xF23A]))]),
        (16, [(1006, Poll(9, 0, 60000))]),
        (20, [(1, Poll(9, 0x803, 1440000)), (2, Poll(6, 0x803, 1440000)), (3, Poll(0x36, 0x801, 1440000))]),
    ],
)
def test_requests(number, expected):
    assert [(message.invoke_id, message.body) for message in map(decode, captured(number))] == expected


def test_single_poll_results():
    result = one(7).body
    ((_, handle, attributes),) = objects(result)
    assert (result.ticks, handle, str(MonitorInfo.decode(attributes).date)) == (224473856, 0, "2017-11-04 14:46:00")
    ((_, handle, attributes),) = objects(one(9).body)
    assert (handle, len(attributes)) == (80, 22)
    assert [FieldReader(attributes[name]).text() for name in (0x095A, 0x095C, 0x095D)] == ["", "", ""]
    assert all(math.isnan(FieldReader(attributes[size]).number()) for size in (0x09D8, 0x09DC, 0x09DF, 0x0956))


def test_linked_numerics():
    messages = [decode(datagram) for datagram in captured(11)]
    assert [(m.link, m.body.sequence, m.body.ticks, len(objects(m.body))) for m in messages] == [
        (link, sequence, ticks, count)
        for sequence, ticks in enumerate((224490240, 224498432, 224506624))
        for link, count in (((1, 1), 10), ((3, 2), 10), (None, 0))
    ]
    values = {n.physio_id: n.value for m in messages[:3] for *_, found in objects(m.body) for n in numerics(found)}
    assert [values[key] for key in (0x4182, 0x4BB8, 0x500A, 0x4A15, 0x4A16, 0x4A17)] == [60, 95, 15, 120, 70, 91]


def test_wave_lists():
    offered = wave_list(one(13).body.attributes[AttributeId.WAVE_LIST])
    assert (len(offered), offered[0], offered[-1]) == (12, 0x20100, 0x25000)
    for number, invoke_id, command, labels in ((14, 1005, 5, FIVE_LABELS), (19, 1016, 4, [])):
        message = one(number)
        ((operator, identifier, value),) = message.body.changes
        assert (message.invoke_id, message.command, operator, identifier) == (
            invoke_id,
            command,
            0,
            AttributeId.WAVE_LIST,
        )
        assert wave_list(value) == labels
    assert wave_list(one(15).body.attributes[AttributeId.WAVE_LIST]) == FIVE_LABELS


def test_three_subscriptions_at_once():
    results = {message.invoke_id: message.body for message in map(decode, captured(21))}
    assert {result.ticks for result in results.values()} == {224678656}
    assert [AttributeId.LABEL in attributes for *_, attributes in objects(results[2])] == 20 * [False]
    ((_, handle, attributes),) = objects(results[3])
    assert (handle, FieldReader(attributes[0x0916]).u16(), inops(attributes)) == (33793, 0x1100, [])
    assert (len(results[1].contexts), objects(results[1])) == (2, [])


@pytest.mark.parametrize(
    ("number", "label", "place", "rate_hz", "count", "size", "first_ticks", "first_raw", "first_value", "total"),
    [
        (17, 0x20100, (1, 686, 0x0102), 250, 27, 1728, 224512000, [8184] * 3, -0.040, 14145231),
        (17, 0x20100, (1, 686, 0x0143), 250, 27, 1728, 224512000, [8184] * 3, -0.040, 14144396),
        (17, 0x20100, (1, 686, 0x013E), 250, 27, 1728, 224512000, [8191] * 3, -0.005, 14148700),
        (17, 0x20101, (1, 686, 0x0101), 500, 26, 3328, 224514048, [8200] * 3, 0.040, 27296069),
        (17, 0x24A14, (0, 2332, 0x4A14), 125, 26, 832, 224514048, [2645, 2664, 2679], 115.3125, 1885146),
        (17, 0x24BB4, (1, 986, 0x4BB4), 125, 26, 832, 224514048, [1709, 1655, 1600], None, 1718972),
        (17, 0x25000, (1, 696, 0x5000), 62.5, 26, 416, 224514048, [1300, 1328, 1357], 0.19365, 577488),
        (18, 0x20102, (1, 686, 0x0102), 500, 7, 896, 224579584, [8174] * 3, -0.090, 7336070),
        (18, 0x2013D, (1, 686, 0x013D), 500, 7, 896, 224579584, [8165] * 3, -0.135, 7325862),
    ],
)
def test_waves(number, label, place, rate_hz, count, size, first_ticks, first_raw, first_value, total):
    results = [decode(datagram).body for datagram in captured(number)]
    assert [result.sequence for result in results] == list(range({17: 29, 18: 8}[number]))
    descriptions, found = {}, defaultdict(dict)
    for result in results:
        for context, handle, attributes in objects(result):
            if description := WaveDescription.decode(attributes):
                descriptions[description.label] = description
            for block in blocks(attributes):
                found[context, handle, block.physio_id][result.ticks] = block
    samples = b"".join(block.samples for block in found[place].values())
    raw, values = np.frombuffer(samples, ">u2"), descriptions[label].values(samples)
    assert list(found[place]) == [first_ticks + 2048 * n for n in range(count)]
    assert {block.state for block in found[place].values()} == {0x0400}
    assert (8000 / descriptions[label].period_ticks, len(raw), list(raw[:3])) == (rate_hz, size, first_raw)
    assert raw.sum() == total
    assert np.isfinite(values).all()
    if first_value is None:
        assert descriptions[label].physical is None
    else:
        assert values[0] == pytest.approx(first_value, abs=1e-5)


def test_the_client_makes_microvolts_of_the_real_conversation():
    notices, sent = [], []
    client = ExportClient(["ECG I", "Pleth", "Resp"], Montage(channels={"ECG I": {"role": "eeg"}}), notices.append, 0.0)
    for datagram in captured(3) + captured(4):
        sent += iter(lambda: client.next_message(0.0), None)
        client.receive(datagram, 0.0)
    assert (sent[0], client.next_message(0.0)) == (captured(22)[0], captured(5)[0])

    chunks = []
    for sequence, datagram in enumerate(captured(17)):
        arrived_s = (sequence + 3) // 4 * 1.024
        client.receive(datagram, arrived_s)
        chunks += client.chunks(arrived_s) + client.chunks(arrived_s + 0.5)
    layout, rows = chunks[0].layout, rows_of(chunks)
    assert [(c.label, c.unit) for c in layout.channels] == [("ECG I", "uV"), ("Pleth", ""), ("Resp", "ohm")]
    assert (layout.rate_hz, rows.shape) == (500, (3328, 3))
    # Nothing is lost of the blocks that came before their description, or a burst after their fellows.
    assert rows[:, 0].sum() == pytest.approx((27296069 - 3328 * 8192) * 5)
    assert rows[3::4, 1].sum() == 1718972
    assert rows[7, 2] == pytest.approx(0.19365, abs=1e-5)
    assert set(notices) == {"The monitor marks its waves as demonstration or test data: they are not from a sleeper."}
