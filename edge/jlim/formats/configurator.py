"""Sets a receiver up for raw data, one command at a time. The caller moves the bytes and tells the time."""

from collections.abc import Generator

from jlim.formats.receiver_configuration import CONFIGURATIONS, Command, Reply

# These times are design choices, tried only against scripted receivers.
_REPLY_S = 1.0
_SETTLE_S = 0.1  # This lets the rest of a reply pass, or a new baud rate take effect.
_TRIES = 3
_BITS_PER_BYTE = 10  # with the start and stop bits of 8N1
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 2.0, 60.0
_KEPT_BYTES = 16_384  # A reply comes among the measurements, so this much of the stream is searched for it.
_COMMON_BAUDS = (9600, 38_400, 115_200, 230_400, 460_800, 921_600, 57_600, 19_200)  # the factory rates first

# A script yields a command to send or seconds to wait, and is sent the reply, or None if there was none in time.
_Script = Generator[Command | float, Reply | None, Reply | None]


class Configurator:
    """Runs the set-up once, from a port that has just opened. Without `serial`, it leaves the baud rate alone."""

    def __init__(self, make: str, baud: int, *, serial: bool = True, rate_hz: int = 2) -> None:
        self.baud = baud  # what the port must be set to now
        self.problem = ""  # names the unanswered or refused command
        self.busy = True  # neither finished, nor pausing before another round
        self.streaming = False  # set by the caller while good frames arrive, which rules out a wrong baud rate
        self._configuration = CONFIGURATIONS[make]
        self._rate_hz = self._configuration.nearest_rate_hz(rate_hz)
        self._site_baud = baud
        self._byte_s = _BITS_PER_BYTE / baud if serial else 0.0
        self._other_bauds = [other for other in _COMMON_BAUDS if serial and other != baud]
        self._script: _Script | None = self._rounds()
        self._asked: Command | None = None
        self._heard = b""
        self._reply: Reply | None = None
        self._due_s = -float("inf")

    def feed(self, data: bytes) -> None:
        if self._asked and data and not self._reply:
            self._heard = self._heard[-_KEPT_BYTES:] + data
            self._reply = self._asked.find_reply(self._heard)

    def step(self, now_s: float) -> bytes:
        """Returns what to send now, at `baud`."""
        if not self._script or (not self._reply and now_s < self._due_s):
            return b""
        reply, self._reply, self._asked, self._heard = self._reply, None, None, b""
        try:
            action = self._script.send(reply)
        except StopIteration:
            self._script, self.busy = None, False
            return b""
        if not isinstance(action, Command):
            self._due_s = now_s + action
            return b""
        self._asked, self._due_s = action, now_s + _REPLY_S
        return action.data

    def _rounds(self) -> _Script:
        """Tries the whole set-up until every command is answered, pausing longer after each failure."""
        pause_s = _FIRST_PAUSE_S
        while not ((identity := (yield from self._find())) and (yield from self._configure(identity))):
            self.baud, self.busy = self._site_baud, False
            yield pause_s
            pause_s, self.busy = min(2 * pause_s, _LONGEST_PAUSE_S), True
        return None

    def _find(self) -> _Script:
        """Returns the answer to the probe, once the receiver gives it at the site's baud rate."""
        probe = self._configuration.probe
        if identity := (yield from self._ask(probe, tries=2)):
            return identity
        if self.streaming or not self._other_bauds:
            self.problem = f"no answer to {probe.name}: check `configure`, and that the receiver can hear this port"
            return None
        for baud in self._other_bauds:
            self.baud = baud
            if identity := (yield from self._ask(probe, tries=2)):
                return (yield from self._change_baud(identity))
        self.problem = f"no answer to {probe.name} at any usual baud rate: check the wiring, power and `configure`"
        return None

    def _change_baud(self, identity: Reply) -> _Script:
        found_baud = self.baud
        for command in self._configuration.baud_commands(identity, self._site_baud):
            # The reply may come at the new rate, so only a refusal tells anything.
            reply = yield from self._ask(command, tries=1)
            if not reply or reply.accepted:
                break
        self.baud = self._site_baud
        if confirmed := (yield from self._ask(self._configuration.probe)):
            return confirmed
        self.problem = f"the receiver is at {found_baud} baud and did not obey {command.name}: choose another `baud`"
        return None

    def _configure(self, identity: Reply) -> _Script:
        """Returns None if a command went unanswered. A refusal is final, and the other commands are still sent."""
        refused = []
        commands = list(self._configuration.commands(identity, self._rate_hz))
        while commands:
            command = commands.pop(0)
            reply = yield from self._ask(command)
            if reply and reply.accepted:
                commands[:0] = command.follow_up(reply)
                if wait_s := command.burst_bytes * self._byte_s:
                    yield wait_s
            elif reply and command.if_refused:
                commands[:0] = command.if_refused
            elif reply and not command.optional:
                refused.append(f"{command.name} ({reply.text})" if reply.text else command.name)
            elif not command.optional:
                self.problem = f"no answer to {command.name}: check the cable"
                return None
        self.problem = f"the receiver refused {', '.join(refused)}: check that it can give raw data" if refused else ""
        return identity

    def _ask(self, command: Command, tries: int = _TRIES) -> _Script:
        for _ in range(tries):
            yield _SETTLE_S
            if reply := (yield command):
                return reply
        return None
