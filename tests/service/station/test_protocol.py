from hypothesis import given
from hypothesis import strategies as st

from hypnowatch.station import protocol

MAX_PAYLOAD = 128


@given(st.lists(st.binary(min_size=1, max_size=600) | st.binary(min_size=200, max_size=200), max_size=5), st.data())
def test_content_arrives_whole_or_not_at_all_when_a_piece_is_lost(contents, data):
    messages = [(n, *piece) for n, content in enumerate(contents) for piece in protocol.pieces(content, MAX_PAYLOAD)]
    assert all(len(piece) <= MAX_PAYLOAD for _, piece, _ in messages)
    lost = data.draw(st.integers(0, len(messages)))
    damaged = messages.pop(lost)[0] if lost < len(messages) else None
    reassembler = protocol.Reassembler()
    arrived = [reassembler.add(piece, headers) for _, piece, headers in messages]
    assert list(filter(None, arrived)) == [content for n, content in enumerate(contents) if n != damaged]
