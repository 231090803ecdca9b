from collections import Counter
from dataclasses import replace

from jlim.gnss.observation import AntennaPosition, JammingStatus
from jlim.reasons import Reason
from jlim.settings import Receiver, Site
from jlim.settings import Testing as Experiment
from jlim.station import Station
from jlim.sync.align import align
from jlim_host.data.capture import Capture, read_navigation
from support.rig import Rig, alarms


def alone(path, position_m, navigation=()):
    """One capture as both receivers."""
    receivers = tuple(Receiver(name=name, position_ecef_m=position_m) for name in "ab")
    station = Station(Site(receivers=receivers, test=Experiment(allow_same_source=True)))
    for epoch in align([Capture([path]).messages()], navigation):
        yield station.step(replace(epoch, observations=[*epoch.observations] * 2))


def test_the_jamming_capture_raises_the_interference_alarm(shared):
    outcomes = alone(shared / "data/anomalies/jamming/test_NEO_M8.ubx", (6_378_137.0, 0.0, 0.0))
    events = [
        (str(each.time), event) for each in outcomes for event in each.events() if event["reason"] == "interference"
    ]
    states = [(time[-8:], event["state"]) for time, event in events if event["receiver"] == "a"]
    assert states == [("18:41:34", "raised"), ("18:42:38", "cleared")]  # the jammer's first and last seconds


def test_a_receivers_own_jamming_flag_raises_and_clears_it():
    outcomes = Rig().send(JammingStatus(3, 200), 110, "east").send(JammingStatus(1, 5), 120, "east").run()
    assert [at for at, outcome in enumerate(outcomes) if ("east", None, "interference") in alarms(outcome)] == [
        *range(110, 120)
    ]
    assert [event["state"] for at in (110, 120) for event in outcomes[at].events()] == ["raised", "cleared"]


def test_the_2003_storm_trips_the_ionosphere_monitor_and_blames_no_antenna(shared):
    folder = shared / "data/anomalies/halloween-2003"
    path = folder / "amc23030.03o.gz"
    position = next(each for each in Capture([path]).messages() if isinstance(each, AntennaPosition))
    outcomes = alone(path, position.ecef_m, read_navigation(folder / "brdc3030.03n.gz"))
    raised = Counter(key[1] for each in outcomes for key in each.working.alarms if key not in each.before.alarms)
    assert raised[Reason.IONOSPHERE] > 10
    assert raised[Reason.POSITION] == 0


def test_a_jammer_that_takes_every_signal_at_once_raises_it_too():
    outcomes = Rig(2).fault("jamming:at=110,size=35").run()
    assert not alarms(outcomes[109])
    assert all(("north", None, "interference") in alarms(outcome) for outcome in outcomes[110:])
