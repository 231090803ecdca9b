"""Setting receivers up, through real ptys. The receivers are scripts: none is real."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jlim.formats.configurator import Configurator
from jlim.formats.receiver_configuration import CONFIGURATIONS, Reply
from jlim.gnss.almanac import Almanac
from jlim_host.bench.live.device import FakeDevice
from support import stored_orbits as stored
from support.receivers import F9, M8, Loop, NovAtel, OldNovAtel, Septentrio, every
from support.wire import decode

MAKES = [("novatel", NovAtel), ("novatel", OldNovAtel), ("ublox", M8), ("ublox", F9), ("septentrio", Septentrio)]


@pytest.fixture
def device(tmp_path):
    with FakeDevice(tmp_path / "receiver") as device:
        yield device


@pytest.mark.parametrize(("make", "kind"), MAKES)
@pytest.mark.parametrize("baud", [9600, 38_400, 115_200, 230_400, 19_200])
def test_finds_the_receiver_and_moves_it_to_the_sites_rate(device, make, kind, baud):
    receiver, loop = kind(device, baud), Loop(device.path, configure=make, baud=230_400)
    port = loop.run(30, receiver)
    assert (receiver.baud, device.baud, receiver.raw_on) == (230_400, 230_400, True)
    assert (loop.states, port.detail, port.openings) == (["opening", "ok"], "", 1)
    sent = len(receiver.commands)
    loop.run(20, receiver)
    assert len(receiver.commands) == sent


def test_pyubx2_reads_the_f9_commands_as_meant_and_in_ram_only(device):
    receiver = F9(device, 38_400)
    Loop(device.path, configure="ublox").run(15, receiver)
    sets = [command for command in receiver.commands if command.identity != "MON-VER"]
    assert {(each.identity, each.ram, each.bbr, each.flash) for each in sets} == {("CFG-VALSET", 1, 0, 0)}
    assert {key: value for each in sets for key, value in vars(each).items() if key.startswith("CFG_")} == {
        "CFG_UART1_BAUDRATE": 115_200,
        "CFG_UART1OUTPROT_NMEA": 0,
        "CFG_RATE_MEAS": 500,
        "CFG_RATE_NAV": 1,
        "CFG_RATE_TIMEREF": 1,
        **{f"CFG_MSGOUT_UBX_RXM_{name}_{port}": 1 for name in ("RAWX", "SFRBX") for port in ("UART1", "USB")},
        "CFG_MSGOUT_UBX_MON_RF_UART1": 2,
        "CFG_MSGOUT_UBX_MON_RF_USB": 2,
        "CFG_ITFM_ENABLE": 1,
    }


def test_pyubx2_reads_the_m8_commands_as_meant(device):
    receiver = M8(device, 9600)
    Loop(device.path, configure="ublox").run(15, receiver)
    *settings, ephemerides, almanac = (each for each in receiver.commands if each.identity != "MON-VER")
    uart, rate, *outputs, _poll, jamming = settings
    assert [str(ephemerides), str(almanac)] == ["<UBX(AID-EPH)>", "<UBX(AID-ALM)>"]
    assert (uart.portID, uart.baudRate, uart.charLen, uart.parity, uart.nStopBits) == (1, 115_200, 3, 4, 0)
    assert (uart.inUBX, uart.outUBX, uart.outNMEA) == (1, 1, 0)
    assert rate.serialize().hex() == "b56206080600f401010001000b77"
    assert [str(each).split(", ")[1:4] for each in outputs] == [
        ["msgClass=RXM", "msgID=RXM-SFRBX", "rateDDC=1"],
        ["msgClass=RXM", "msgID=RXM-RAWX", "rateDDC=1"],
        ["msgClass=MON", "msgID=MON-HW", "rateDDC=2"],
    ]  # pyubx2 gives the short form's one rate the name of the long form's first
    assert (jamming.enable, jamming.bbThreshold, jamming.cwThreshold) == (1, 3, 15)


@pytest.mark.parametrize(("rate_hz", "interval_ms"), [(1, 1000), (3, 250), (5, 200), (7, 125), (10, 100)])
def test_pyubx2_reads_the_rate_that_was_asked_for_or_the_nearest(device, rate_hz, interval_ms):
    for kind, key in (M8, "measRate"), (F9, "CFG_RATE_MEAS"):
        receiver, loop = kind(device, 115_200), Loop(device.path, rate_hz, configure="ublox")
        assert loop.run(5, receiver).detail == ""
        loop.port.close()
        assert [getattr(each, key) for each in receiver.commands if hasattr(each, key)] == [interval_ms]


@pytest.mark.parametrize(
    ("make", "kind", "rate_hz", "ending"),
    [
        ("novatel", NovAtel, 1, "RANGEB ONTIME 1"),
        ("novatel", NovAtel, 4, "RANGEB ONTIME 0.25"),
        ("novatel", NovAtel, 5, "RANGEB ONTIME 0.2"),
        ("novatel", NovAtel, 8, "RANGEB ONTIME 0.1"),
        ("septentrio", Septentrio, 1, "EndOfMeas, sec1"),
        ("septentrio", Septentrio, 4, "EndOfMeas, msec200"),
        ("septentrio", Septentrio, 10, "EndOfMeas, msec100"),
    ],
)
def test_the_rate_is_one_that_the_make_has(device, make, kind, rate_hz, ending):
    receiver = kind(device, 115_200)
    Loop(device.path, rate_hz, configure=make).run(5, receiver)
    (command,) = (each for each in receiver.commands if ending.split()[0] in each)
    assert command.endswith(ending)


def test_an_old_novatel_gets_its_own_baud_command_and_nothing_is_saved(device):
    receiver = OldNovAtel(device, 9600)
    Loop(device.path, configure="novatel").run(15, receiver)
    assert receiver.commands == [
        "LOG VERSIONB ONCE",
        "SERIALCONFIG 115200 N 8 1 N ON",
        "COM 115200 N 8 1 N OFF ON",
        "LOG VERSIONB ONCE",
        "UNLOGALL THISPORT",
        "CSMOOTH 2",
        "LOG RAWEPHEMB ONCE",
        "LOG RAWEPHEMB ONCHANGED",
        "LOG RAWGPSSUBFRAMEB ONNEW",
        "LOG RANGEB ONTIME 0.5",
        "LOG RAWALMB ONCE",
        "LOG RAWALMB ONCHANGED",
    ]


def test_an_unanswered_command_is_named_and_tried_until_it_is_answered(device):
    receiver = M8(device, 115_200, ignores="CFG-RATE", ignores_times=7)
    loop = Loop(device.path, configure="ublox")
    assert "no answer to UBX-CFG-RATE" in loop.run(5, receiver).detail
    port = loop.run(25, receiver)
    assert (port.state, port.detail, receiver.raw_on) == ("ok", "", True)


@pytest.mark.parametrize(
    ("make", "kind", "refuses", "named"),
    [
        ("novatel", NovAtel, "RAWEPHEM", "`LOG RAWEPHEMB ONCHANGED` (Invalid Message ID)"),
        ("ublox", F9, "SFRBX", "UBX-CFG-VALSET for RXM-SFRBX"),
        ("septentrio", Septentrio, "GPSRawCA", "OnChange` (setSBFOutput: Invalid command!)"),
    ],
)
def test_a_refusal_is_named_and_the_other_commands_still_go(device, make, kind, refuses, named):
    receiver = kind(device, 115_200, refuses=refuses)
    port = Loop(device.path, configure=make).run(30, receiver)
    assert (port.state, receiver.raw_on) == ("ok", True)
    assert named in port.detail
    refused = [str(command) for command in receiver.commands if refuses in str(command)]
    assert len(refused) == len(set(refused)) == (2 if make == "novatel" else 1)  # ONCE and ONCHANGED


@pytest.mark.parametrize("kind", [M8, F9])
@pytest.mark.parametrize("how", ["refuses", "ignores"])
def test_firmware_without_a_jamming_monitor_is_no_failure(device, kind, how):
    port = Loop(device.path, configure="ublox").run(10, kind(device, 115_200, **{how: "ITFM"}))
    assert (port.state, port.detail) == ("ok", "")


@pytest.mark.parametrize(("make", "kind"), [each for each in MAKES if each[1] is not F9])
def test_the_stored_ephemerides_and_almanac_arrive_within_seconds(shared, device, make, kind):
    sky = stored.galway(shared)
    receiver, loop = kind(device, 115_200), Loop(device.path, configure=make)
    (prn, subframes), pages = next(iter(sky.subframes.items())), list(sky.pages.values())[:3]
    receiver.stored = {
        "RAWEPHEMB ONCE": stored.rawephem(prn, subframes),
        "RAWALMB ONCE": stored.rawalm(pages),
        "AID-EPH": stored.aid_eph(prn, subframes),
        "AID-ALM": b"".join(map(stored.aid_alm, pages)),
        "exeSBFOnce, COM2, GPSNav+GPSAlm": stored.gps_nav(shared) + b"".join(map(stored.gps_alm, pages)),
    }
    port = loop.run(5, receiver)
    heard = decode(loop.heard)
    assert (len(heard.ephemerides), len(heard.of(Almanac)), loop.states, port.detail) == (1, 3, ["opening", "ok"], "")


def test_a_septentrio_is_asked_for_later_almanacs_too(device):
    receiver = Septentrio(device, 115_200)
    Loop(device.path, configure="septentrio").run(5, receiver)
    assert [each for each in receiver.commands if "Stream2" in each] == [
        "setSBFOutput, Stream2, COM2, GPSRawCA+GPSNav, OnChange",
        "setSBFOutput, Stream2, COM2, +GPSAlm, OnChange",
    ]


@pytest.mark.parametrize("how", ["refuses", "ignores"])
@pytest.mark.parametrize(
    ("make", "kind", "text"),
    [
        ("novatel", NovAtel, "RAWALM"),
        ("novatel", NovAtel, "RAWEPHEMB ONCE"),
        ("ublox", M8, "AID-"),
        ("septentrio", Septentrio, "GPSAlm"),
    ],
)
def test_a_receiver_that_keeps_its_stored_orbits_is_still_set_up(device, make, kind, text, how):
    receiver = kind(device, 115_200, **{how: text})
    port = Loop(device.path, configure=make).run(15, receiver)
    assert (port.state, port.detail, port.openings, receiver.raw_on) == ("ok", "", 1, True)
    assert any(text in str(command) for command in receiver.commands)


def test_on_a_slow_port_no_command_is_repeated_while_the_stored_ephemerides_hold_up_its_reply():
    setup, queued, sent = Configurator("novatel", 19_200), b"", []
    for tick in range(400):  # 20 to the second, in each of which the wire carries 96 bytes
        if command := setup.step(tick / 20):
            sent.append(command)
            queued += b"<OK\r\n" + bytes(32 * 134 * (b"RAWEPHEM" in command))
        setup.feed(queued[:96])
        queued = queued[96:]
    assert (setup.busy, setup.problem, len(sent)) == (False, "", len(set(sent)))


def test_a_refused_baud_rate_is_named(device):
    receiver = Septentrio(device, 115_200, refuses="setCOMSettings")
    port = Loop(device.path, configure="septentrio", baud=921_600).run(20, receiver)
    assert "is at 115200 baud and did not obey `setCOMSettings, COM2, baud921600" in port.detail
    assert port.state == "silent"


@pytest.mark.parametrize(("refuses", "named"), [(None, False), ("GPSL2C", False), ("DLLTIMECONST", True)])
def test_a_new_novatel_is_told_not_to_smooth_in_its_own_words(device, refuses, named):
    receiver = NovAtel(device, 115_200, refuses=refuses)
    port = Loop(device.path, configure="novatel").run(15, receiver)
    assert "DLLTIMECONST GPSL1CA 0" in receiver.commands
    assert ("refused `DLLTIMECONST GPSL1CA 0`" in port.detail, "CSMOOTH" in port.detail) == (named, False)


def test_a_septentrio_is_told_not_to_smooth(device):
    receiver = Septentrio(device, 115_200)
    Loop(device.path, configure="septentrio").run(15, receiver)
    assert "setSmoothingInterval, all, 0" in receiver.commands


def test_a_receiver_that_is_switched_on_late_is_found(device):
    loop, receiver = Loop(device.path, configure="novatel"), NovAtel(device, 9600)
    port = loop.run(100, lambda ticks: device.read())
    assert (port.state, "`LOG VERSIONB ONCE` at any usual baud rate" in port.detail) == ("silent", True)
    loop.run(100, receiver)
    assert (loop.states, port.detail) == (["opening", "silent", "ok"], "")


def test_a_receiver_that_cannot_hear_us_keeps_its_data_flowing(device):
    loop, bauds = Loop(device.path, configure="ublox"), set()
    port = loop.run(60, every(0.5, device), lambda ticks: bauds.add(device.baud))
    assert (loop.states, bauds, loop.decoder.frames) == (["opening", "ok"], {115_200}, 120)
    assert "no answer to UBX-MON-VER" in port.detail


@pytest.mark.parametrize(("make", "kind"), MAKES)
@pytest.mark.parametrize("replug", [True, False])
def test_runs_again_after_a_replug_or_a_power_cut_that_the_port_cannot_see(device, make, kind, replug):
    loop = Loop(device.path, configure=make)
    loop.run(15, kind(device, 9600))
    if replug:
        device.unplug()
        loop.run(1)
        device.plug()
    reset = kind(device, 9600)
    port = loop.run(30, reset)
    assert (port.state, port.detail, port.openings, reset.raw_on, reset.baud) == ("ok", "", 2, True, 115_200)


def test_only_the_reply_to_this_command_counts():
    rate = CONFIGURATIONS["ublox"].commands(Reply(True), 2)[0]
    assert rate.find_reply(bytes.fromhex("b5620501020006010f38")) is None  # for CFG-MSG
    assert rate.find_reply(bytes.fromhex("b5620501020006081600")) is None  # damaged
    assert rate.find_reply(bytes.fromhex("b562050102000608163f")).accepted


@given(st.sampled_from(list(CONFIGURATIONS)), st.lists(st.binary(max_size=40) | st.just(b"<OK\r\n"), max_size=60))
def test_noise_never_makes_it_send_two_commands_at_once_or_save(make, chunks):
    setup, last_s = Configurator(make, 115_200), -1.0
    for tick, chunk in enumerate(chunks):
        setup.feed(chunk)
        if sent := setup.step(tick / 16):
            assert tick / 16 - last_s >= 0.1
            assert b"SAVE" not in sent
            last_s = tick / 16
