import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.config.points import Point
from controller.devices import payload
from controller.devices.registers import Span, blocks, decode, encode


@pytest.mark.parametrize(
    ("keys", "raw", "words"),
    [
        ({"type": "int16"}, -2, [0xFFFE]),
        ({"type": "int32"}, -1500, [65535, 64036]),
        ({"type": "int32", "word_order": "little"}, -1500, [64036, 65535]),
        ({"type": "uint32", "byte_order": "little"}, 0x01020304, [0x0201, 0x0403]),
        ({"type": "uint64"}, 2**48 + 5, [1, 0, 0, 5]),
        ({"type": "int64", "word_order": "little"}, -3, [0xFFFD, 0xFFFF, 0xFFFF, 0xFFFF]),
        ({"type": "float32"}, 230.5, [0x4366, 0x8000]),
        ({"type": "float64"}, 1.0, [0x3FF0, 0, 0, 0]),
    ],
)
def test_types_and_orders(keys, raw, words):
    point = Point(address=0, **keys)
    assert (encode(point, raw), decode(point, words)) == (words, raw)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"type": "int16"}, [0x8000]),
        ({"type": "uint16"}, [0xFFFF]),
        ({"type": "int32"}, [0x8000, 0]),
        ({"type": "uint64"}, [0xFFFF] * 4),
        ({"type": "float32"}, [0x7FC0, 0]),
        ({"missing": [0]}, [0]),
    ],
)
def test_sentinels_are_missing_not_numbers(keys, words):
    assert decode(Point(address=0, **keys), words) is None


def test_a_value_too_large_never_wraps_to_the_other_sign():
    point = Point(address=0, type="int16")
    assert decode(point, encode(point, 40_000)) == 32767
    assert decode(point, encode(point, -40_000)) == -32767


def test_blocks_join_neighbours_but_never_span_undeclared_registers():
    spans = [Span(1, "holding", address, 2) for address in (0, 2, 4, 8)] + [Span(1, "input", 10, 1)]
    assert [block[2:] for block in blocks(spans, 125, 0)] == [(0, 6), (8, 2), (10, 1)]
    assert [block[2:] for block in blocks(spans, 4, 2)] == [(0, 4), (4, 2), (8, 2), (10, 1)]
    assert [block[2:] for block in blocks(spans, 125, 2)] == [(0, 10), (10, 1)]


@pytest.mark.parametrize(
    ("message", "path", "number"),
    [
        (b" 12.5\n", None, 12.5),
        (b'{"ENERGY": {"Power": [1, 2, 4]}}', "ENERGY.Power", 7),
        (b'{"ENERGY": {"Power": [1, 2, 4]}}', "$.ENERGY.Power[1]", 2),
        (b'{"em:0": {"w": "-3"}}', "em:0.w", -3),
        (b"Offline", None, 0),
        (b'{"value": null}', "value", None),
        (b"[1, null]", None, None),
        (b"NaN", None, None),
        (b"", None, None),
        pytest.param(b"[" * 60_000, None, None, id="deep"),
    ],
)
def test_payloads(message, path, number):
    assert payload.number(payload.find(payload.parse(message), path)) == number


@given(st.binary())
def test_any_payload_gives_a_finite_number_or_none(message):
    number = payload.number(payload.parse(message))
    assert number is None or abs(number) < float("inf")
