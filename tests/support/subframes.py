"""Edits to navigation subframes, as u-blox and Septentrio give them."""

from jlim.formats.subframes import checked_data, parity_passes

DEFAULT_DATA = 0x2AAAAAAA  # ones and zeros in turn, which a satellite sends when it has no valid data


def with_parity(subframe):
    words = []
    for shift in range(216, -1, -24):
        data = (subframe >> shift & 0xFFFFFF) << 6
        words.append(next(data | bits for bits in range(64) if all(parity_passes([*words, data | bits]))))
    return words


def with_alert(words):
    return with_parity(checked_data(words) | 1 << 198)


def with_default_data(words):
    return [*words[:2], *[DEFAULT_DATA] * 8]


def with_bit_errors(words, places):
    return [word ^ 1 << 20 if place in places else word for place, word in enumerate(words)]
