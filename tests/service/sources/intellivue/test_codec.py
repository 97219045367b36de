import math
import random
import tracemalloc
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypnowatch.sources.intellivue.attributes import Inop, WaveDescription, inops, pack_inops
from hypnowatch.sources.intellivue.messages import (
    Association,
    ControlMessage,
    FieldReader,
    MalformedError,
    decode,
    pack_number,
    ticks_between,
)
from hypnowatch.sources.intellivue.transport import Deframer, crc, frame
from tests.support.intellivue import Bench, captured

ECG = WaveDescription(
    label=0x20102,
    unit=0x10B2,
    period_ticks=16,
    block_size=128,
    significant_bits=14,
    flags=0x3000,
    physical=(-40.96, 40.955),
    raw=(0, 16383),
    masks=((4, 0x8008), (3, 0x4001), (2, 0x8004)),
)


@pytest.mark.parametrize(
    ("packed", "value"),
    [
        ("FEFFF000", -40.96),
        ("FD009FFB", 40.955),
        ("00FFFFD8", -40),
        ("FF000013", 1.9),
        ("007FFFFE", math.inf),
        ("00800002", -math.inf),
        ("007FFFFF", math.nan),
        ("00800000", math.nan),
    ],
)
def test_floats_are_decimal(packed, value):
    np.testing.assert_equal(FieldReader(bytes.fromhex(packed)).number(), value)


@given(st.floats(1e-9, 1e9), st.sampled_from([-1, 0, 1]))
def test_a_float_keeps_six_digits(size, sign):
    assert FieldReader(pack_number(sign * size)).number() == pytest.approx(sign * size, rel=1e-5)


@given(st.integers(0, 2**32 - 1), st.integers(-(2**31), 2**31 - 1))
def test_stamps_are_subtracted_across_the_wrap(stamp, step):
    assert ticks_between(stamp, (stamp + step) % 2**32) == step


@pytest.mark.parametrize(
    ("changes", "raw", "value"),
    [
        ({}, 0x2008, 0.04),  # shares a bit with the saturation mask
        ({}, 0xA008, math.nan),  # saturated
        ({}, 0xA004, 0.02),  # a pacer's mark on a good sample
        ({}, 0x6000, math.nan),  # a mark that the description does not explain
        ({"masks": ((1, 0x8000),), "flags": 0}, 0x8001, math.nan),
        ({"masks": (), "flags": 0xA000, "significant_bits": 13, "physical": (-40, 520), "raw": (160, 9120)}, 9120, 520),
    ],
)
def test_markers_in_samples(changes, raw, value):
    description = WaveDescription.decode(replace(ECG, **changes).encode())
    np.testing.assert_allclose(description.values(raw.to_bytes(2)), [value])


def test_an_alarm_entry_laid_out_field_by_field():
    entry = "592C 0112 0002 0008  0009 0001 0320  0204 0012  0000 00000000 0000 0000  0006 004F 00E4 0000"
    assert inops({0x0904: bytes.fromhex(f"0001 0024 {entry}")}) == [Inop(0x592C, 274, (1, 800), "Oä")]
    assert inops(pack_inops([Inop(4274, 269, (0, 1), "x")])) == [Inop(4274, 269, (0, 1), "x")]


def test_an_association_with_long_length_fields():
    short = Association(accepted=True).encode()
    head, marker, user = short.partition(bytes.fromhex("02 01 02 81"))
    assert decode(b"\x0e\xff\x01\x00" + head[2:] + marker + b"\x82\x00" + user) == Association(accepted=True)


def test_a_frame_has_the_published_bytes():
    assert crc(b"123456789") == b"\x6e\x90"
    assert frame(ControlMessage.RELEASE.encode()) == bytes.fromhex(
        "C0 11 01 00 1A 09 18 7D E1 16 61 80 30 80 02 01 01 A0 80 62 80 80 01 00 00 00 00 00 00 00 00 00 41 08 C1"
    )


awkward = st.lists(st.sampled_from(b"\xc0\xc1\x7d\x5d\xe0\xe1\x00\x11"), max_size=40).map(bytes)


@given(st.lists(st.tuples(awkward, awkward)), st.integers(1, 50))
def test_frames_are_found_among_noise_however_the_bytes_are_cut(pairs, size):
    line, deframer = b"".join(noise + frame(message) for noise, message in pairs), Deframer()
    found = [message for at in range(0, len(line), size) for message in deframer.feed(line[at : at + size])]
    assert found == [message for _, message in pairs]


def test_a_damaged_or_cancelled_frame_costs_only_itself():
    good = frame(b"\xc0 wave \x7d")
    flipped = [
        good[:at] + bytes([good[at] ^ 1 << bit]) + good[at + 1 :] for at in range(len(good) - 1) for bit in range(8)
    ]
    for bad in (*flipped, good[:-1], good[:-1] + b"\x7d\xc1"):
        assert Deframer().feed(bad + frame(b"next")) == [b"next"]


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_frame_that_never_ends_is_not_kept():
    deframer = Deframer()
    assert peak_bytes(lambda: [deframer.feed(b"\xc0" * (n == 0) + bytes(4096)) for n in range(1000)]) < 200_000
    assert deframer.feed(frame(b"next")) == [b"next"]


def mutated(message, rng):
    spoilt = bytearray(message)
    for _ in range(rng.choice([1, 1, 1, 2, 8])):
        at = rng.randrange(len(spoilt) + 1)
        match rng.randrange(8):
            case 0:
                del spoilt[at : at + rng.choice([1, 2, 1000])]
            case 1:
                spoilt[at:at] = rng.randbytes(rng.randrange(1, 9))
            case 2 | 3:
                spoilt[at : at + 2] = rng.choice([b"\0\0", b"\0\1", b"\xff\xff", b"\x7f\xff", b"\x80\0"])
            case _:
                spoilt[at : at + 1] = rng.randbytes(1)
    return bytes(spoilt)


def test_a_real_datagram_that_is_cut_short_is_refused():
    for datagram in (captured(number)[-1] for number in (1, 4, 7, 11, 13, 14, 16, 17, 21)):
        for size in range(len(datagram)):
            with pytest.raises(MalformedError):
                decode(datagram[:size])


def test_no_spoilt_real_datagram_raises_anything_else():
    rng, decoded = random.Random(0), 0
    datagrams = [datagram for number in range(1, 24) for datagram in captured(number)]
    for _ in range(10_000):
        with suppress(MalformedError):
            decode(mutated(rng.choice(datagrams), rng))
            decoded += 1
    assert 1000 < decoded < 9000


@given(st.sampled_from([b"", b"\xe1\0\0\2", b"\x0e\x02\x01\x02\x81"]), st.binary())
def test_noise_is_never_taken_for_signal(head, noise):
    bench = Bench().run(1)
    bench.client.receive(head + noise, bench.now_s)
    assert bench.client.chunks(bench.now_s + 1) == []


@pytest.mark.parametrize("arrangement", ["own handles", "one handle", "compound"])
@pytest.mark.parametrize("linked", [False, True])
def test_client_and_simulator_survive_fuzzing_in_bounded_memory_and_recover(arrangement, linked):
    rng, bench = random.Random(f"{arrangement} {linked}"), Bench(arrangement=arrangement, linked=linked).run(5)

    def fuzz(messages):
        return [mutated(message, rng) if rng.random() < 0.8 else message for message in messages for _ in range(3)]

    def endure():
        for _ in range(6):
            bench.run(10).chunks.clear()

    bench.downstream = bench.upstream = fuzz
    assert peak_bytes(endure) < 20_000_000
    assert bench.told("was ignored")
    bench.downstream = bench.upstream = list
    bench.run(100).chunks.clear()
    assert sum(len(c.samples) / c.layout.rate_hz for c in bench.run(10.24).chunks) == pytest.approx(10.24, abs=0.01)
