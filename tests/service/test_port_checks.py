import os
from pathlib import Path

import pytest

from jlim.errors import InputError
from jlim.service.port_checks import check_source
from jlim.settings import Receiver


def source(text, *files):
    return Receiver(name="north", position_ecef_m=None, source=text, files=files)


@pytest.mark.parametrize(
    "text",
    ["tcp://box", "tcp://:1", "tcp://a:0", "tcp://a:65536", "tcp://a:x", "udp://a:1", "tcp://a:1/b", "tcp://a..b:1"],
)
def test_a_malformed_address_can_never_be_live(text):
    with pytest.raises(InputError, match=r"receiver 'north'.*tcp://host:port"):
        check_source(source(text))


def test_files_can_never_be_live_but_absent_devices_can(tmp_path):
    device = Path(os.devnull)
    for files in ([Path(__file__)], [tmp_path], [device, device]):
        with pytest.raises(InputError, match="serial device"):
            check_source(source("x", *files))
    for good in (source("x", device), source("x", tmp_path / "later"), source("tcp://[::1]:2101")):
        check_source(good)
