from jlim.io.text_file import read_text
from jlim_host.analysis.prediction.almanac import parse_almanac


def read_almanac(path, reference=None):
    return parse_almanac(read_text(path, "almanac"), str(path), reference).ephemerides
