"""The live box and a receiver that smooths its pseudoranges."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from jlim.controls import Controls
from jlim.gnss.observation import Observation
from jlim.service.engine import Engine
from jlim.service.files.site_file import parse_site
from jlim.service.health import ReceiverHealth
from support.live_data import encode, messages, site_text
from support.live_engine import SKY, all_sent, play, sent


@pytest.mark.parametrize("accepted", [False, True])
def test_it_is_left_out_and_the_status_says_so_unless_the_site_file_accepts_it(accepted):
    smoothed = [
        replace(each, smoothed=True) if isinstance(each, Observation) else each for each in messages(SKY, "west")
    ]
    site = parse_site(site_text(SKY, extra="allow_smoothed = true" * accepted), Path("site.toml"))
    engine = Engine(site, Controls())
    steps = play(
        all_sent(range(105), receivers=(0, 1)) + sent(2, range(105), data=encode(smoothed)), 104.5, engine=engine
    )
    record = steps[-1].outcome.record()
    assert ("west" in record["selected"]["receivers"]) == accepted
    assert any(each.startswith("west: its pseudoranges are already smoothed") for each in record["notices"])
    health = ReceiverHealth(SimpleNamespace(state="ok", detail=""), engine.feeds[2], allow_smoothed=accepted)
    assert health.status(104.5, engine.present(104.5))["state"] == ("ok" if accepted else "smoothed")
