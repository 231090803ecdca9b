"""Everything that a site file says, as plain values. Each class is one table and each field one key."""

import datetime
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal

from jlim.calibration import Calibration
from jlim.errors import Within
from jlim.gnss.frames import Position
from jlim.gnss.signal_plan import SignalPlan, plan_of
from jlim.gnss.systems import GPS, L2C, L2P, System

MAX_RECEIVERS = 12  # the candidate sets, and the time to rate them, grow with its fourth power

Method = Literal["max_rx", "max_sv", "max_av", "max_rb", "max_all"]
Mode = Literal["l1", "divergence_free", "ionosphere_free"]
Monitor = Literal[
    "signal_power",
    "divergence",
    "navigation",
    "new_ephemeris",
    "ephemeris_agreement",
    "lock",
    "innovation",
    "carrier_step",
    "carrier_ramp",
    "carrier_acceleration",
    "ionosphere",
    "b_value",
    "sigma",
    "mean",
    "size",
    "position",
    "interference",
]
Oddity = Literal[
    "bearing", "side", "height", "touchdown", "length", "distance", "position", "angle", "limits", "duplicate"
]


@dataclass(frozen=True, kw_only=True)
class Receiver:
    """[[receiver]]: one reference receiver, and its antenna."""

    name: str
    position_ecef_m: Position | None  # None until surveyed; a station cannot run without it
    source: str = ""  # as typed: a capture, a pattern, a serial device or tcp://host:port
    files: tuple[Path, ...] = ()  # what `source` names on disk
    baud: Annotated[int, Within(300, 4_000_000)] = 115_200
    configure: Literal["novatel", "ublox", "septentrio"] | None = None  # set it up for 2 Hz
    surveyed: bool = True
    allow_p1: bool = False
    allow_smoothed: bool = False  # the live box uses its pseudoranges even if it has smoothed them


@dataclass(frozen=True, kw_only=True)
class Exm:
    """[exm]: how the broadcast set is chosen, and the aircraft that it is judged for."""

    method: Method = "max_all"
    val_m: Annotated[float, Within(0.1, 1000)] = 10.0
    mask_deg: Annotated[float, Within(0, 60)] = 5.0
    hysteresis: bool = True
    aircraft_distance_km: Annotated[float, Within(0, 510)] | None = None  # a point besides the approaches' own
    aircraft_speed_mps: Annotated[float, Within(0, 200)] = 70.0  # over the ground; an airliner's on its approach


@dataclass(frozen=True, kw_only=True)
class Model:
    """[model]: the error model, and what Type 2 says of the atmosphere. The defaults are commonly published figures."""

    ground_accuracy: Literal["A", "B", "C"] = "B"
    airborne_accuracy: Literal["A", "B"] = "B"
    sigma_vig_mm_per_km: Annotated[float, Within(0, 25.5)] = 4.0
    refractivity: Annotated[float, Within(16, 781)] = 320.0
    refractivity_sigma: Annotated[float, Within(0, 255)] = 30.0
    scale_height_m: Annotated[float, Within(100, 25_500)] = 7500.0
    max_distance_km: Annotated[float, Within(2, 510)] = 42.0


@dataclass(frozen=True, kw_only=True)
class Smoothing:
    """[smoothing]: which combination of the bands is smoothed."""

    mode: Mode = "l1"
    l2_signal: Literal["p", "c"] = "p"  # ionosphere-free only: the two L2 codes have different biases

    @property
    def second_signal(self) -> int | None:
        """The signal that must serve as the second band. None if any may."""
        return {"p": L2P, "c": L2C}[self.l2_signal] if self.mode == "ionosphere_free" else None


@dataclass(frozen=True, kw_only=True)
class Monitors:
    """[monitors]: which are turned off."""

    off: tuple[Monitor, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Broadcast:
    """[broadcast]: which messages go out, and how they are marked."""

    test: bool = True
    type11: bool = True
    magnetic_variation_deg: Annotated[float, Within(-180, 180)] | None = None


@dataclass(frozen=True, kw_only=True)
class Approach:
    """[[approach]]: one final approach segment of Type 4. The ranges are those that its fields can state."""

    airport: str
    runway: str  # such as "09" or "27L"
    threshold_llh: Position  # the landing threshold point
    end_lat_lon_deg: tuple[float, float]  # the far end of the centre line
    path_id: str = ""
    selector: Annotated[int, Within(0, 48)] | None = None  # by default its place in the file, from 0
    glide_path_deg: Annotated[float, Within(1, 45)] = 3.0
    crossing_height_m: Annotated[float, Within(0, 1000)] = 15.0  # a site file's short strip gets less
    course_width_m: Annotated[float, Within(80, 143.75)] = 105.0
    val_m: Annotated[float, Within(0.1, 25.4)] = 10.0
    lal_m: Annotated[float, Within(0.2, 50.8)] = 40.0
    accept: tuple[Oddity, ...] = ()  # what is unusual here, but true


@dataclass(frozen=True, kw_only=True)
class Pad:
    """[[pad]]: a point to land on, with a steep or vertical descent. No standard has pads."""

    name: str
    position_llh: Position
    descent_deg: Annotated[float, Within(1, 90)] = 90.0
    bearing_deg: Annotated[float, Within(0, 360)] = 0.0  # the direction of flight, from true north
    # docs/approaches.md shows how often these limits are met. They do not grow with distance.
    val_m: Annotated[float, Within(0.1, 25.4)] = 8.0
    lal_m: Annotated[float, Within(0.2, 50.8)] = 5.0  # of the whole horizontal error
    selector: Annotated[int, Within(0, 48)] | None = None  # by default it follows on after the approaches'
    accept: tuple[Oddity, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Zmq:
    """[zmq]: where the box publishes, and takes orders."""

    publish: str = "tcp://127.0.0.1:5555"
    control: str = ""  # by default, the publish address with the next port
    keys: Path | None = None  # the folder of CURVE keys, which any address but loopback needs


@dataclass(frozen=True, kw_only=True)
class Modem:
    """[modem]: the port that `jlim-modem` writes to."""

    port: str = ""  # a serial device, or an address with udp://, tcp:// or tcpout://
    baud: Annotated[int, Within(300, 4_000_000)] = 115_200
    framing: Literal["transparent", "kiss", "mavlink"] = "transparent"
    link_bps: Annotated[int, Within(300, 4_000_000)] = 9600  # on the air

    @property
    def is_network(self) -> bool:
        return "://" in self.port


@dataclass(frozen=True, kw_only=True)
class CrossCheck:
    """[cross_check]: a board that gives a second opinion."""

    port: Path | None = None  # of a board that runs the firmware
    baud: Annotated[int, Within(38_400, 4_000_000)] = 115_200  # any slower, and 2 Hz would not fit
    stop: bool = False  # withhold corrections while the board disagrees or is silent


@dataclass(frozen=True, kw_only=True)
class Service:
    """[service]: what `jlimd` keeps on disk."""

    folder: Path = Path("jlim-data")  # for the operator's standing orders and the recordings
    record: bool = True
    max_recordings_mb: Annotated[float, Within(0.1, 1e7)] = 2000.0


@dataclass(frozen=True, kw_only=True)
class Testing:
    """[test]: safeguards that a bench may lift."""

    allow_same_source: bool = False
    bench: bool = False  # data that comes faster than real time may reach the modem


@dataclass(frozen=True, kw_only=True)
class Site:
    """A whole site file. The fields down to `calibration` are the keys of its [site] table."""

    id: str = "JLIM"
    navigation: tuple[Path, ...] = ()
    almanac: Path | None = None  # YUMA or SEM, to check first ephemerides against
    date: datetime.date | None = None
    simulated: bool = False
    calibration: Calibration | None = None
    systems: tuple[System, ...] = (GPS,)  # no key sets it
    receivers: tuple[Receiver, ...]
    approaches: tuple[Approach, ...] = ()
    pads: tuple[Pad, ...] = ()
    exm: Exm = field(default_factory=Exm)
    model: Model = field(default_factory=Model)
    smoothing: Smoothing = field(default_factory=Smoothing)
    monitors: Monitors = field(default_factory=Monitors)
    broadcast: Broadcast = field(default_factory=Broadcast)
    zmq: Zmq = field(default_factory=Zmq)
    modem: Modem = field(default_factory=Modem)
    cross_check: CrossCheck = field(default_factory=CrossCheck)
    service: Service = field(default_factory=Service)
    test: Testing = field(default_factory=Testing)

    @property
    def plan(self) -> SignalPlan:
        return plan_of(self.systems)

    @property
    def shape(self) -> tuple[int, int]:
        """Of an array with a cell for each channel: (receivers, satellites)."""
        return len(self.receivers), self.plan.width

    @property
    def approach_selectors(self) -> tuple[int, ...]:
        return tuple(place if each.selector is None else each.selector for place, each in enumerate(self.approaches))

    @property
    def pad_selectors(self) -> tuple[int, ...]:
        """By default a pad's place in the file, counted on from the approaches' highest selector."""
        first = max(self.approach_selectors, default=-1) + 1
        return tuple(place if each.selector is None else each.selector for place, each in enumerate(self.pads, first))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(receiver.name for receiver in self.receivers)
