"""Recordings of several runs, made by the real engine and recorder from simulated receivers."""

from pathlib import Path

from jlim.controls import Controls
from jlim.gnss.observation import Observation
from jlim.service.engine import Engine
from jlim.service.files.site_file import parse_site
from jlim.service.recordings.recorder import Recorder
from jlim.service.recordings.recording import FOLDER, Event, EventKind, RecordingHeader, step_payload
from support.live_data import encode, messages


def record_run(service_folder, text, sky, epochs, interval_s, *, ephemerides=True):
    """Adds a run of these epochs under this site file."""
    site = parse_site(text, Path("site.toml"))
    engine = Engine(site, Controls())
    recorder = Recorder(service_folder / FOLDER, 10**9, lambda: RecordingHeader.of(engine, site, text, "0", 0.0))
    data = [
        encode(each for each in messages(sky, name) if ephemerides or isinstance(each, Observation))
        for name in site.names
    ]
    for count, epoch in enumerate(epochs):
        now_s = float(count * interval_s)
        for receiver, pieces in enumerate(data):
            recorder.add(Event(EventKind.BYTES, now_s, pieces[epoch], receiver))
            engine.receive(receiver, pieces[epoch], now_s)
        now_s += 0.2  # A run's first epoch is known to be whole only after a wait.
        recorder.add(Event(EventKind.STEP, now_s, step_payload(engine.step(now_s).outcome)))
        recorder.tend(now_s)
    recorder.close()
