import codecs
import unicodedata
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jlim.errors import InputError
from jlim.service.files.site_file import load_site, parse_site

SITE = """\
[site]
id = "DEMO"
date = 2024-01-01

[[receiver]]
name = "Château"
source = "field day/nörth.ubx"
position_llh = [37.4275, -122.1697, 10.0]

[[receiver]]
name = "south"
source = "south.ubx"
position_llh = [37.4270, -122.1697, 10.0]

[exm]
method = "max_rb"
"""


@pytest.fixture
def load(tmp_path):
    (tmp_path / "field day").mkdir()
    (tmp_path / "field day/nörth.ubx").touch()

    def from_bytes(data):
        (tmp_path / "site.toml").write_bytes(data.encode() if isinstance(data, str) else data)
        return load_site(tmp_path / "site.toml")

    return from_bytes


def test_a_clean_file(load, tmp_path):
    site = load(SITE)
    assert (site.id, site.names, site.exm.method, site.exm.val_m) == ("DEMO", ("Château", "south"), "max_rb", 10)
    assert site.receivers[0].files == (tmp_path / "field day/nörth.ubx",)
    assert site.broadcast.test


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + SITE.encode(),
        SITE.encode("utf-16"),
        SITE.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + SITE.encode("utf-16-be"),
        SITE.replace("\n", "\r\n"),
        SITE.replace("\n", "\r"),
        SITE.replace("[[receiver]]", "[[Receiver]]", 1).replace("name", "NAME").replace("[exm]", "[EXM]"),
        SITE.replace("max_rb", "Max_RB").replace("DEMO", "demo"),
        SITE.replace("Château", unicodedata.normalize("NFD", "Château")),
        SITE.replace("2024-01-01", '"2024-01-01"'),
    ],
    ids=range(10),
)
def test_however_it_was_saved(load, saved):
    assert load(saved) == load(SITE)


@pytest.mark.parametrize(
    "typed", [r"'field day\nörth.ubx'", unicodedata.normalize("NFD", '"field day/nörth.ubx"'), '"f*/*.ubx"']
)
def test_however_a_path_is_spelt(load, typed):
    assert load(SITE.replace('"field day/nörth.ubx"', typed)).receivers[0].files == load(SITE).receivers[0].files


@pytest.mark.parametrize(
    ("saved", "words"),
    [
        (SITE.encode("cp1252"), "line 6.*save it as UTF-8"),
        (SITE.replace("37.4275, -122.1697", "-122.1697, 37.4275"), "receiver.. 1.*swapped"),
        (SITE.replace("37.4275, -122.1697", "37.4275, 122.1697"), "km apart.*minus sign"),
        (SITE.replace("37.4275", "37,4275"), "3 numbers.*decimal points"),
        (SITE.replace("llh", "ecef_m"), "above the ellipsoid"),
        (SITE.replace("37.4275", "nan"), "must be a number"),
        (SITE.replace('"DEMO"', "“DEMO”"), "line 2.*straight quotes"),
        (SITE.replace("field day/", "C:\\Users\\"), "line 7.*single quotes"),
        (SITE.replace("field day/", "data\\t"), "control character"),
        (SITE.replace("[[receiver]]", "[receiver]"), "double brackets"),
        (SITE.replace("[exm]\n", ""), r"belongs under \[exm\]"),
        (SITE.replace("max_rb", "max_rbb"), "Did you mean 'max_rb'"),
        (SITE + 'val_m = "10"', "Leave out the quotes"),
        (SITE + "val_m = -1", "from 0.1 to 1000"),
        (SITE + "Method = 'max_av'", "given twice"),
        (SITE.replace('"south"', '"CHÂTEAU"'), "two receivers are named"),
        (SITE.replace("DEMO", "TOO LONG"), "three or four"),
        (SITE.replace("date", "version = 2\nnew_key = 1\ndate"), "Upgrade jlim"),
        (SITE + "[smoothing]\nmode = 'ionosphere_free'\n[broadcast]\ntest = false", "standard avionics"),
        (SITE + "#" * 70_000, "line 17: over 65536 characters"),
        (SITE + "#\n" * 600_000, "over 1 MiB"),
        (SITE + "".join(f"[[receiver]]\nsource = '{i}'\n" for i in range(11)), "13 receiver.*up to 12"),
        ("a = " + "[" * 5000, "not valid TOML"),
    ],
    ids=range(23),
)
def test_each_mistake_is_named(load, saved, words):
    with pytest.raises(InputError, match=f"site.toml.*{words}"):
        load(saved)


@given(st.integers(0, len(SITE)), st.integers(0, 12), st.text('[]"=.,-e019 \n\\ab{}', max_size=5))
def test_an_edit_gives_a_site_or_a_message(at, removed, added):
    try:
        site = parse_site(SITE[:at] + added + SITE[at + removed :], Path("site.toml"))
    except InputError as error:
        assert str(error).startswith("site.toml")
    else:
        assert len(site.receivers) == 2
