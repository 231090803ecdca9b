"""The page in headless Chromium, against the real jlimd and jlim-modem."""

import math
import re
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect, sync_playwright

from jlim.service.sockets.client import request
from jlim.settings import Modem, Zmq
from jlim_host.bench.live.bench import Bench
from jlim_host.bench.live.feed import BenchFeed
from jlim_host.bench.live.flight import FlightBench
from jlim_host.bench.live.flight_view import FlightView
from jlim_host.commands import demo
from jlim_host.dashboard.link import Link
from jlim_host.dashboard.server import serving
from jlim_host.sim import SCENARIOS, Simulation
from jlim_host.sim.faults import inject, parse_fault
from jlim_host.sim.sortie import RunwaySortie
from support.live_box import Box
from support.zeromq import box_keys, free_address, user_keys, wait_for

MARKUP = '<img src=x onerror="alert(1)"><b>&amp;'
FAULTS = {"step": "code_step:satellite=G07,receiver=west,size=20", "jamming": "jamming:size=8"}
PATIENCE_MS = 90_000
FLAGS = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update "
    "--disable-sync --no-proxy-server"
)
ON_AIR = re.compile("^BROADCASTING")
ANY_GREEN = """() => [...document.querySelectorAll("*")].some((element) => {
  const style = getComputedStyle(element);
  return [style.color, style.backgroundColor, style.fill].some((colour) => {
    const [red, green, blue] = (colour.match(/[0-9.]+/g) ?? []).map(Number);
    return green > red + 12 && green > blue + 12;
  });
})"""

expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("needs Chromium: apt-get install chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=FLAGS.split(), timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def tab(browser):
    page = browser.new_page(viewport={"width": 768, "height": 1024})
    page.set_default_timeout(PATIENCE_MS)
    return page


@pytest.fixture
def page(tab):
    """Fails the test on a script error, a breach of the content policy, or a request to anywhere else."""
    troubles = []
    listeners = {
        "pageerror": lambda error: troubles.append(error),
        "console": lambda line: "Failed to load resource" in line.text or troubles.append(line.text),
        "request": lambda each: each.url.startswith("http://127.0.0.1:") or troubles.append(each.url),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)
    yield tab
    tab.goto("about:blank")
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert not troubles


@contextmanager
def monitor(settings):
    with Link(settings) as link, serving(link, 0) as url:
        yield url


@pytest.fixture(scope="module")
def box(browser):
    """Broadcasting in real time. A fault acts while its name is in `armed`, and one receiver's name is markup."""
    plain, armed = BenchFeed.simulated(replace(SCENARIOS["demo"], duration_s=3600)), set()
    first, *others = plain.site.receivers

    def messages(name):
        name = first.name if name == MARKUP else name
        faulty = [inject(plain.messages(name), [parse_fault(spec)], plain.scene, name) for spec in FAULTS.values()]
        for clean, *versions in zip(plain.messages(name), *faulty, strict=True):
            yield next((each for fault, each in zip(FAULTS, versions, strict=True) if fault in armed), clean)

    site = replace(plain.site, receivers=(replace(first, name=MARKUP), *others))
    with Bench(replace(plain, site=site, messages=messages)) as bench, monitor(bench.site.zmq) as url:
        player = threading.Thread(target=lambda: sum(1 for _ in bench.play()))
        player.start()
        yield SimpleNamespace(bench=bench, url=url, armed=armed, zmq=bench.site.zmq)
        bench.halt.set()
        player.join()


@pytest.fixture
def live(page, box):
    page.goto(box.url)
    expect(title(page)).to_have_text(ON_AIR)
    return page


def title(page):
    return page.locator("#banner h1")


def orders(box):
    return request(box.zmq, {"command": "status"}, 30)["status"]["orders"]


def channel(page, name):
    return page.locator(f'#matrix td[aria-label^="{name}:"]')


@contextmanager
def paused(process):
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


def test_markup_in_a_name_stays_text_and_the_page_fits_a_tablet(live):
    for part in "#matrix", "#cn0", "#b-values", "#health", "#subject":
        expect(live.locator(part)).to_contain_text(MARKUP)
    assert live.locator("img").count() == 0
    expect(live.locator("#identity")).to_contain_text("SIMULATED")
    expect(live.locator("#history .line").nth(9)).to_be_attached()
    expect(live.locator("#sky .plot .used").first).to_be_visible()
    assert live.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_method_switch_by_keyboard_takes_effect(live, box):
    button = live.get_by_role("button", name="Max_AV", exact=True)
    expect(button).to_be_enabled()
    button.press("Enter")
    expect(live.locator("#method b")).to_have_text("Max_AV")
    expect(button).to_have_attribute("aria-pressed", "true")
    assert orders(box)["method"] == "max_av"
    live.get_by_role("button", name="Use the site's method").click()
    expect(live.locator("#method b")).to_have_text("Max_All")


def test_a_receiver_is_excluded_and_restored(live, box):
    live.locator("#subject").select_option(label=MARKUP)
    live.locator("#exclude").click()
    expect(live.locator("#exclusions tr", has_text="the operator excluded it").first).to_contain_text(MARKUP)
    assert orders(box)["receivers"] == [MARKUP]
    live.get_by_role("button", name=f"Restore {MARKUP}").click()
    expect(live.locator("#exclusions")).not_to_contain_text("operator")


def test_a_stop_needs_a_confirmation(live, box):
    live.locator("#stop").click()
    live.keyboard.press("Enter")  # the focus starts on Cancel
    expect(live.locator("#confirm")).to_be_hidden()
    assert orders(box)["stopped"] is None
    live.locator("#stop").click()
    live.locator("#reason").fill("<i>mowing</i>")
    live.locator("#really-stop").click()
    expect(live.locator("#banner")).to_contain_text("NOT BROADCASTINGstopped by the operator: <i>mowing</i>")
    live.locator("#resume").click()
    expect(title(live)).to_have_text(ON_AIR)


def test_the_lost_link_banner_comes_and_goes(live, box):
    wait_for(lambda: live.evaluate(ANY_GREEN))
    with paused(box.bench.children[0].process):
        expect(live.locator("#banner")).to_contain_text("LINK LOSTNothing from the box")
        assert not live.evaluate(ANY_GREEN)
        expect(live.locator("#stop")).to_be_disabled()
    expect(title(live)).to_have_text(ON_AIR)
    expect(live.locator("#stop")).to_be_enabled()


def test_corrections_that_reach_no_modem_are_not_on_the_air(live, box):
    with paused(box.bench.children[1].process):
        expect(live.locator("#banner.down")).to_contain_text("NOT ON THE AIRcorrections are computed, but the modem")
    expect(title(live)).to_have_text(ON_AIR)


def test_the_page_outlasts_its_server(page, box):
    with Link(box.zmq) as link:
        with serving(link, int(free_address().rpartition(":")[2])) as url:
            page.goto(url)
            expect(title(page)).to_have_text(ON_AIR)
        expect(page.locator("#banner.lost")).to_contain_text("jlim monitor is not answering")
        assert not page.evaluate(ANY_GREEN)
        with serving(link, int(url.rstrip("/").rpartition(":")[2])):
            expect(title(page)).to_have_text(ON_AIR)


def test_an_injected_fault_changes_the_matrix_and_a_late_joiner_sees_its_alarm(live, box):
    expect(channel(live, "west G07")).to_have_class(re.compile("used|passed"))
    expect(live.locator("#matrix td.used.top.left").first).to_be_visible()
    box.armed.add("step")
    expect(channel(live, "west G07")).to_have_class("alarm")
    box.armed.clear()
    row = live.locator("#exclusions tr", has_text="the code jumped against the carrier")
    expect(row.locator("td")).to_have_text(["G07", "west", re.compile("✕"), *[re.compile(r"^[\d.]+ m$")] * 2])
    with monitor(box.zmq) as url:
        live.goto(url)
        expect(live.locator("#log tr", has_text="raised").filter(has_text="west G07").first).to_be_visible()


def test_interference_under_max_av_suggests_a_robust_method(live, box):
    request(box.zmq, {"command": "method", "method": "max_av"}, 30)
    expect(live.locator("#method b")).to_have_text("Max_AV")
    expect(live.locator("#suggestion")).to_be_hidden()
    box.armed.add("jamming")
    live.get_by_role("button", name="Switch to Max_RB").click()
    box.armed.clear()
    expect(live.locator("#method b")).to_have_text("Max_RB")
    expect(live.locator("#suggestion")).to_be_hidden()
    request(box.zmq, {"command": "method", "method": None}, 30)


def test_controls_follow_the_keys_right_and_a_refusal_is_shown(page, tmp_path):
    keys = box_keys(tmp_path)
    mine = user_keys(keys, "alice")
    with Box(tmp_path, keys=keys) as box, monitor(replace(box.start().site.zmq, keys=mine)) as url:
        page.goto(url)
        expect(page.locator("#banner")).to_contain_text("refused your key")
        shutil.copy(mine / "alice.key", keys / "watch")
        expect(title(page)).to_have_text("NOT BROADCASTING")
        expect(page.locator("#no-control")).to_contain_text("Watching only")
        expect(page.locator("#stop")).to_be_disabled()
        page.evaluate("document.getElementById('resume').onclick()")  # as a click just after the right had gone
        expect(page.locator("#answer.refused")).to_contain_text("your key may only watch")
        shutil.copy(mine / "alice.key", keys / "control")
        expect(page.locator("#stop")).to_be_enabled()
        assert box.status()["modem"] is None  # finding out the right left no trace
        assert "order from" not in box.log


def test_a_replay_is_shown_until_it_ends(page):
    address = free_address()
    with ExitStack() as stack:
        page.goto(stack.enter_context(monitor(Zmq(publish=address))))
        expect(title(page)).to_have_text("NO CONTACT")
        command = [sys.executable, "-m", "jlim_host", "replay", "--publish", address, "--speed", "40"]
        replay = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        stack.callback(replay.wait)
        stack.callback(replay.kill)
        expect(title(page)).to_have_text("BROADCASTING")
        expect(page.locator("#identity")).to_contain_text("REPLAY")
        expect(page.locator("#matrix td.used").first).to_be_visible()
        expect(page.locator("#no-control")).to_have_text("A replay takes no orders.")
        replay.kill()
        expect(title(page)).to_have_text("REPLAY SILENT")
        assert not page.evaluate(ANY_GREEN)


def test_only_the_demo_shows_an_aeroplane(live):
    expect(live.locator("#flight")).to_be_hidden()


def test_the_demos_approach_is_drawn_and_its_guidance_goes_when_jlim_air_does(page):
    sortie, now_s = RunwaySortie(Simulation(demo.SCENARIO)), [0.0]
    flight, feed = FlightView(sortie, lambda: now_s[0]), BenchFeed.simulated(demo.SCENARIO)
    feed = replace(feed, site=replace(feed.site, modem=Modem(baud=4_000_000, link_bps=4_000_000)))
    faults, lines = [parse_fault(spec) for spec in demo.SCRIPT], []
    bench = FlightBench(feed, sortie, speed=math.inf, faults=faults, watch_air=lines.append)
    with bench, Link(bench.site.zmq) as link, serving(link, 0, flight.latest) as url:
        assert any(sortie.endings and lines[-1]["available"] for _ in bench.play())
        flight.watch(lines[-1])
        page.goto(url)
        expect(page.locator("#flight-guidance")).to_contain_text("Guidance to DEMO 09")
        expect(page.locator("#flight-ending")).to_contain_text(re.compile(r"threshold 0\.\d\d m \w+ and 0\.\d\d m"))
        # It began to the right and high, which are down in one plot and up in the other.
        for plot, side in zip(page.locator("#flight-plots svg").all(), (1, -1), strict=True):
            first, *_, last = (point.split(",") for point in plot.locator("polyline").get_attribute("points").split())
            path = plot.locator(".path")
            assert side * (float(first[1]) - float(path.get_attribute("y1"))) > 40
            assert float(last[0]) == pytest.approx(float(path.get_attribute("x2")))
        now_s[0] = 2.0
        expect(page.locator("#flight-guidance")).to_have_text("✕ No guidance: jlim-air is silent")
