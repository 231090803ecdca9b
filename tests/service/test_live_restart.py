"""The real jlimd, killed and started again."""

import json
import signal
import sys
from itertools import islice

from jlim.formats.almanac_text import yuma_text
from jlim.formats.vdb.messages import decode_block
from jlim.service.daemon import main
from jlim.service.disk.state_file import STATE_NAME, read_state
from jlim.service.sockets.client import reporter
from jlim.station import Station
from jlim_host import read_epochs
from jlim_host.sites import named_site
from support.live_box import Box
from support.live_data import NAMES
from support.restarts import LONG_SKY, STEP, p_of, streams

HUNG_DISK = (
    "import os, sys, time; os.fsync = lambda _: time.sleep(600); from jlim.service.daemon import main; sys.exit(main())"
)


def feed(box, data, seconds):
    for second in seconds:
        for name, pieces in zip(NAMES, data, strict=True):
            box.devices[name].write(pieces[second])
        box.wait(lambda second=second: box.second >= second)
    return box.epochs[-1]


def leads(records):
    """Each satellite's P, as an aircraft hears it."""
    messages = [decode_block(bytes.fromhex(record["vdb"][0])) for record in records if record["broadcasting"]]
    return {each["measurements"][0]["ranging_source_id"]: each["ephemeris_decorrelation_m_per_m"] for each in messages}


def test_after_sigkill_it_needs_no_ephemeris_keeps_each_p_and_serves_out_the_exclusion(tmp_path, jlim):
    (tmp_path / "current.alm").write_text(yuma_text(LONG_SKY.almanacs()))
    with Box(tmp_path, head='almanac = "current.alm"', extra="[exm]\nhysteresis = false\n") as box:
        box.start()
        feed(box, streams(STEP), range(112))
        assert box.raised("innovation")
        before = leads(box.epochs)
        box.wait(lambda: (stored := read_state(box.data)).memory.exclusions and not stored.doubt)
        box.stop(signal.SIGKILL)

        box.epochs.clear()
        box.start()
        feed(box, streams(STEP, ephemerides=False), range(120, 260))
        assert any("no receiver has sent them" in each for each in box.status()["notices"])
        feed(box, streams(STEP, ephemerides=False), range(260, 715))
        assert box.stop() == 0
    on_air = [(record["tow_s"] - 86_400, record["corrections"]) for record in box.epochs if record["broadcasting"]]
    assert on_air[0][0] == 220 and next(second for second, sent in on_air if "G06" in sent) == 711
    assert len(before) == 10 and max(before.values()) < 4e-4 and before.items() <= leads(box.epochs).items()
    assert "if still current: exclusions 4, ephemerides" in box.log  # G06, and each of its channels

    # The second run's file needs neither the state file nor the almanac.
    (tmp_path / "current.alm").unlink()
    (box.data / STATE_NAME).unlink()
    done = jlim("replay", box.data / "recordings/run00002-00001.jrec", "--json")
    assert [json.loads(line)["vdb"] for line in done.out.splitlines()] == [record["vdb"] for record in box.epochs]
    # Its bytes serve as captures too, though they hold no ephemeris.
    with named_site([box.data]) as site:
        *_, last = map(Station(site).step, islice(read_epochs(site), 102))
    assert len(p_of(last)) == 10 and max(p_of(last).values()) < 4e-4


def test_a_disk_that_hangs_holds_up_no_epoch_and_is_an_alarm_and_the_next_start_waits(tmp_path, capsys):
    with Box(tmp_path) as box:
        box.start(command=[sys.executable, "-c", HUNG_DISK])
        assert feed(box, streams(STEP), range(115))["broadcasting"]
        assert "not saved" in box.ask("exclude", satellite="G05")["warning"]
        box.wait(lambda: box.raised("orders_not_saved") and "does not answer" in (box.raised("state_not_saved") or ""))
        box.stop(signal.SIGKILL)
        assert main(["--check", str(box.site_file)]) == 0 and "did not finish" in capsys.readouterr().out

        box.epochs.clear()
        box.start()
        assert "no satellite is used for 600 s" in box.raised("state_lost")
        assert "may be lost" in feed(box, streams(), range(110))["why_not"]


def test_an_order_that_waits_for_the_disk_holds_up_no_epoch(tmp_path):
    patient = f"from jlim.service import loop; loop._ORDER_PATIENCE_S = 600; {HUNG_DISK}"
    with Box(tmp_path) as box, reporter(box.site.zmq) as dealer:
        box.start(command=[sys.executable, "-c", patient]).feed(2)
        dealer.send_multipart([b"", b'{"command": "method", "method": "max_rb"}'])
        assert box.feed_until(lambda record: record["method"] == "max_rb") and box.feed(2) and not dealer.poll(0)


def test_a_run_with_no_measurement_leaves_nothing(tmp_path):
    with Box(tmp_path) as box:
        box.start().devices["north"].write(b"$GPGGA,,,,\r\n")
        count = len(box.statuses)
        box.wait(lambda: len(box.statuses) > count)
        assert box.stop() == 0 and not box.data.exists()
