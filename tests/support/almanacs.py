from jlim.formats.almanac_text import parse_almanac
from jlim.io.text_file import read_text


def read_almanac(path, reference=None):
    return [each.as_ephemeris() for each in parse_almanac(read_text(path, "almanac"), str(path), reference).almanacs]
