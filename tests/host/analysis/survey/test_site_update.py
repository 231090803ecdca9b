from pathlib import Path

import pytest

from jlim.errors import InputError
from jlim.service.files.site_file import load_site
from jlim_host.analysis.survey.site_update import update_site_file, updated_bytes

A, B = (4789031.33, 176583.4, 4195015.11), (4789013.03, 176610.15, 4195034.8)
BEFORE = """# Flugplatz Müritz
[site]
calibration = "gone.json"
navigation = '''
[[receiver]]'''

[[Receiver]]  # by the hangar
name = "a"
source = [
  "a1.ubx",  # [first]
  "a2.ubx",
]
  "Position_LLH" = [41.3887,  # from a map
     2.1117, 166]
Surveyed = false
# position_llh = [41.4, 2.1, 160]

[[receiver]]
name = "b"
source = "b.ubx"
# FILL IN: the data does not say where its antenna is. Give the surveyed position in one of these forms.
# position_ecef_m = [x, y, z]

# The limits
[exm]
val_m = 8"""
AFTER = """# Flugplatz Müritz
[site]
calibration = "gone.json"
navigation = '''
[[receiver]]'''

[[Receiver]]  # by the hangar
name = "a"
source = [
  "a1.ubx",  # [first]
  "a2.ubx",
]
  position_ecef_m = [4789031.33, 176583.4, 4195015.11]  # from a map
# position_llh = [41.4, 2.1, 160]

[[receiver]]
name = "b"
source = "b.ubx"
position_ecef_m = [4789013.03, 176610.15, 4195034.8]

# The limits
[exm]
val_m = 8"""
BARE = '[[receiver]]\nsource = "a"\n[[receiver]]\nsource = "b"'


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_only_the_positions_change(encoding, mark, newline):
    before, after = ((mark + text.replace("\n", newline)).encode(encoding) for text in (BEFORE, AFTER))
    assert updated_bytes(before, Path("site.toml"), {"a": A, "b": B}) == after


def test_utf32_and_a_dos_end_of_file():
    before, after = (f"{text}\x1a".encode("utf-32") for text in (BEFORE, AFTER))
    assert updated_bytes(before, Path("site.toml"), {"a": A, "b": B}) == after


def test_scattered_tables_and_mixed_line_ends_stay_as_they_are():
    text = (
        '[[receiver]]\r\nsource = "a"\r\n{}[exm]\nval_m = 8\r[[RECEIVER]]\nsource = "c"\n'
        '[zmq]\n  [[ receiver ]]\nsource = "b"{}'
    )
    after = text.format(f"position_ecef_m = {list(A)}\r\n", f"\r\nposition_ecef_m = {list(B)}")
    assert updated_bytes(text.format("", "").encode(), Path("site.toml"), {"rx1": A, "rx3": B}) == after.encode()


def test_backups_are_never_overwritten_and_links_and_modes_stay(tmp_path):
    real, link = tmp_path / "real.toml", tmp_path / "site.toml"
    real.write_text(BARE)
    real.chmod(0o600)
    link.symlink_to(real)
    first = update_site_file(link, {"rx1": A, "rx2": B}, "rx1")
    assert "metres only" in real.read_text()
    assert update_site_file(link, {"rx1": A, "rx2": B}) is None
    second = update_site_file(link, {"rx1": B, "rx2": A})
    assert "metres only" not in real.read_text()
    assert first.read_text() == BARE
    assert [each.position_ecef_m for each in load_site(second).receivers] == [A, B]
    assert [each.position_ecef_m for each in load_site(link).receivers] == [B, A]
    assert link.is_symlink()
    assert real.stat().st_mode & 0o777 == 0o600


def test_inline_tables_are_left_alone(tmp_path):
    (path := tmp_path / "site.toml").write_text(text := 'receiver = [{source = "a"}, {source = "b"}]')
    with pytest.raises(InputError, match="left alone"):
        update_site_file(path, {"rx1": A, "rx2": B})
    assert path.read_text() == text
    assert list(tmp_path.iterdir()) == [path]
