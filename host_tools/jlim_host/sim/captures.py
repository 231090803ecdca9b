"""A simulation as files: RTCM 3 captures and the site file that replays them."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from jlim.errors import InputError
from jlim.formats.almanac_text import yuma_text
from jlim.formats.rtcm_writer import RtcmWriter
from jlim.gnss.frames import llh_from_ecef
from jlim.gnss.observation import AntennaPosition, Observation
from jlim.settings import Approach
from jlim_host.arguments import require_room
from jlim_host.data.toml_text import toml_table
from jlim_host.sim.flight import ahead_left_up
from jlim_host.sim.scenario import AIRCRAFT, Scenario
from jlim_host.sim.simulator import Simulation

ALMANAC_NAME = "almanac.alm"

_SITE, _TRAJECTORY = "site.toml", "trajectory.csv"
_RUNWAY_M = 3000.0


def file_names(scenario: Scenario) -> list[str]:
    """What `write_site` writes, the site file last."""
    captures = [_capture_name(name) for name in _streams(scenario)]
    return captures + [_TRAJECTORY] * bool(scenario.aircraft) + [ALMANAC_NAME] * scenario.almanac + [_SITE]


def write_site(scenario: Scenario, folder: Path, progress: Callable[[float], None] | None = None) -> Path:
    """Writes the files into `folder`, replacing none, and returns the site file. `progress` is told 0 to 1."""
    names, streams = file_names(scenario), _streams(scenario)
    require_room(folder, names)
    folder.mkdir(parents=True, exist_ok=True)
    simulation = Simulation(scenario)
    # Files move into place only when all are whole, so an interrupted run leaves none.
    with tempfile.TemporaryDirectory(prefix=".simulating-", dir=folder) as scratch:
        for number, name in enumerate(streams):
            for done in _write_capture(simulation, name, number, Path(scratch, _capture_name(name))):
                if progress:
                    progress((number + done) / len(streams))
        if scenario.aircraft:
            _write_trajectory(simulation, Path(scratch, _TRAJECTORY))
        if scenario.almanac:
            Path(scratch, ALMANAC_NAME).write_text(yuma_text(simulation.almanacs()), encoding="utf-8")
        Path(scratch, _SITE).write_text(_site_text(simulation), encoding="utf-8")
        require_room(folder, names)
        for name in names:
            Path(scratch, name).rename(folder / name)
    if progress:
        progress(1.0)
    return folder / _SITE


def approach_of(simulation: Simulation) -> Approach:
    """The approach that the simulated aircraft flies, for the station to broadcast."""
    if not simulation.flight:
        raise InputError("the scenario has no aircraft, and so no approach")
    runway = simulation.flight.runway
    ahead = ahead_left_up(runway.threshold_ecef_m, runway.heading_deg)[0]
    return Approach(
        airport="DEMO",
        runway=f"{round(runway.heading_deg / 10) % 36 or 36:02d}",
        threshold_llh=llh_from_ecef(runway.threshold_ecef_m),
        end_lat_lon_deg=llh_from_ecef(runway.threshold_ecef_m + _RUNWAY_M * ahead)[:2],
        glide_path_deg=runway.glide_path_deg,
        crossing_height_m=runway.crossing_height_m,
    )


def _streams(scenario: Scenario) -> list[str]:
    return [receiver.name for receiver in scenario.receivers] + ([AIRCRAFT] if scenario.aircraft else [])


def _capture_name(name: str) -> str:
    return f"{name}.rtcm3"


def _write_capture(simulation: Simulation, name: str, station_id: int, path: Path) -> Iterator[float]:
    """Writes one receiver's capture, and yields the share done as it goes."""
    scenario, writer = simulation.scenario, RtcmWriter(station_id)
    with path.open("wb") as file:
        if name != AIRCRAFT:
            file.write(writer.encode(AntennaPosition(simulation.antennas_ecef_m[name])))
        for message in simulation.messages(name):
            file.write(writer.encode(message))
            if isinstance(message, Observation):
                yield (message.time - scenario.start) / scenario.duration_s


def _write_trajectory(simulation: Simulation, path: Path) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.write("week,tow_s,x_m,y_m,z_m\n")
        for time, (x, y, z) in simulation.trajectory():
            file.write(f"{time.week},{time.tow_s:.3f},{x:.4f},{y:.4f},{z:.4f}\n")


def _site_text(simulation: Simulation) -> str:
    scenario = simulation.scenario
    top = {"id": "DEMO", "date": scenario.start.calendar().date(), "simulated": True}
    lines = [
        f"# Simulated with seed {scenario.seed}: no real receiver made these captures.",
        *toml_table("[site]", top | {"almanac": ALMANAC_NAME if scenario.almanac else None}),
    ]
    for name, position_m in simulation.antennas_ecef_m.items():
        receiver = {"name": name, "source": _capture_name(name), "position_ecef_m": position_m}
        lines += ["", *toml_table("[[receiver]]", receiver)]
    if simulation.flight:
        approach = approach_of(simulation)
        keys = {
            "airport": approach.airport,
            "runway": approach.runway,
            "threshold_llh": [round(part, 9) for part in approach.threshold_llh],
            "end_lat_lon_deg": [round(part, 9) for part in approach.end_lat_lon_deg],
            "glide_path_deg": approach.glide_path_deg,
            "crossing_height_m": approach.crossing_height_m,
        }
        lines += ["", *toml_table("[[approach]]", keys)]
    return "\n".join(lines) + "\n"
