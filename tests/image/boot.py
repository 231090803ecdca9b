"""boot.py FOLDER: takes the image built in FOLDER through a box's life in QEMU, and prints what it measured."""

import hashlib
import io
import json
import re
import select
import shutil
import sys
import time
import zipfile
from dataclasses import replace
from pathlib import Path

from guest import CARD_BYTES, PATIENCE_S, PORTS, Card, Guest, run

from jlim.formats.vdb.messages import decode_block
from jlim.formats.vdb.stream import BlockFinder
from jlim_host.bench.live.feed import BenchFeed
from jlim_host.sim import SCENARIOS, open_sky_receivers

SCENARIO = replace(SCENARIOS["clean"], rate_hz=1.0, duration_s=900, receivers=open_sky_receivers(4))
FEED = BenchFeed.simulated(SCENARIO)
PORT_OF = dict(zip(FEED.site.names, ["rx1", "rx2", "rx3", "rx4"], strict=True))
SERVICES = "jlimd", "jlim-modem", "jlim-led"
APPLE_DOUBLE = b"\0\5\26\7\0\2\0\0Mac OS X        \xff\xfe"
SSH_OPTIONS = "-i /tmp/laptop -o UserKnownHostsFile=/tmp/known -o BatchMode=yes"
SSH = f"ssh {SSH_OPTIONS} root@127.0.0.1"


def check(claim, holds, seen=""):
    if not holds:
        raise SystemExit(f"FAILED: {claim}\n{seen}")
    print(f"ok: {claim}", flush=True)


def expect(guest, claim, command, pattern):
    seen = guest.shell(command)
    check(claim, re.fullmatch(pattern, seen), seen)


def boot(guest):
    state = guest.wait_for_boot()
    details = "" if state == "running" else guest.shell("systemctl --failed; journalctl -p warning")
    check("it boots with no failed unit", state == "running", f"{state}\n{details}")


def site_text():
    text = "[site]\nsimulated = true\n"
    for receiver in FEED.site.receivers:
        text += f'[[receiver]]\nname = "{receiver.name}"\nsource = "{PORTS[PORT_OF[receiver.name]][1]}"\n'
        text += f"position_ecef_m = {list(receiver.position_ecef_m)}\n"
    text += "[test]\nbench = true\n"
    return text + f'[modem]\nport = "{PORTS["modem"][1]}"\n[zmq]\npublish = "tcp://*:5555"\nkeys = "keys"\n'


def broadcast(guest, wanted):
    """Feeds each epoch once the last is on the air. Returns `wanted` Type 1 blocks with corrections."""
    beats, finder, blocks = FEED.beats(), BlockFinder(), []
    modem, fed, due = guest.ports["modem"], 0, 2
    fed_s, deadline_s = 0.0, time.monotonic() + PATIENCE_S
    while len(blocks) < wanted:
        if time.monotonic() > deadline_s or due >= SCENARIO.duration_s:
            check("corrections come", False, guest.shell("journalctl -n 40 -u jlimd -u jlim-modem"))
        # Faster than real time until the filters are full.
        time.sleep(max(0, fed_s + 0.9 - time.monotonic()) if blocks else 0)
        while fed < due:
            for name, data in next(beats).data.items():
                guest.ports[PORT_OF[name]].sendall(data)
            fed, fed_s = fed + 1, time.monotonic()
        if not select.select([modem], [], [], 10)[0]:
            due += 1
            continue
        for block in finder.feed(modem.recv(4096)):
            if (message := decode_block(block))["message_type"] == 1:
                due = max(due, int((message["modified_z_count_s"] - SCENARIO.start.tow_s) % 1200) + 2)
                blocks += [block] * (len(message["measurements"]) >= 4)
    print(f"ok: {wanted} Type 1 messages with corrections on the modem port, after {fed} epochs", flush=True)
    return blocks


def first_boot(guest):
    guest.card.write("site.toml", guest.card.read("site.toml").replace(b"baud", b"buad"))
    with guest:
        boot(guest)
        expect(guest, "nothing runs on a bad site file", "systemctl is-active jlimd jlim-modem", r"inactive\s+inactive")
        expect(guest, "SSH is off", "ss -Hltn 'sport = 22'; ls /var/lib/jlim", r"jlim-data\s+keys\s+lost.found")
        expect(guest, "no login console runs", "pgrep -c getty", "0")
        expect(guest, "the root is read-only", "touch /etc/x /boot/firmware/x", r"(.*Read-only file system\s*){2}")
        expect(guest, "systemd feeds the hardware watchdog", "ls -l /proc/1/fd | grep -c /dev/watchdog", "1")
        levels = "for i in $(seq 20); do cat /sys/class/leds/ACT/brightness; sleep 0.07; done | sort -u"
        expect(guest, "the LED blinks", f"sleep 5; {levels}", r"0\s+1")
        size = int(guest.shell("df -B1 --output=size /var/lib/jlim | tail -1"))
        check("the data partition has grown", size > 0.8 * CARD_BYTES, size)
    problem = guest.card.read("problem.txt").decode()
    check("problem.txt explains the site file", re.search("site.toml.*'buad'.*baud", problem), problem)
    check("the box's public key is on the card", guest.card.read("keys/box.key").startswith(b"jlim-public-key"))


def edit_on_laptop(card):
    run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", card.folder / "laptop")
    card.remove("site.toml")
    card.write("site.toml.txt", site_text().replace("\n", "\r\n").encode("utf-16"))
    card.write("keys/ssh/laptop.pub", (card.folder / "laptop.pub").read_bytes())
    for name in "._site.toml", "keys/ssh/._laptop.pub", "keys/watch/._laptop.key":
        card.write(name, APPLE_DOUBLE)


def broadcast_and_cut(guest, figures):
    with guest:
        boot(guest)
        figures["boot, on this machine's clock (s)"] = round(time.monotonic() - guest.started_s)
        ready_us = guest.shell("systemctl show -P ActiveEnterTimestampMonotonic jlimd")
        figures["boot until jlimd is ready, on the guest's clock (s)"] = round(int(ready_us) / 1e6, 1)
        pids = {name: guest.shell(f"systemctl show -P MainPID {name}") for name in SERVICES}
        for name, pid in pids.items():
            rights = f"grep -E '^(Uid|CapBnd|Seccomp):' /proc/{pid}/status"
            expect(guest, f"{name} is unprivileged and filtered", rights, r"Uid:(\s+940){4}\sCapBnd:\s0+\sSeccomp:\s2")
        blocks = broadcast(guest, 40)
        for name, pid in pids.items():
            peak_kib = guest.shell(f"awk '/VmHWM/ {{ print $2 }}' /proc/{pid}/status")
            figures[f"{name}, peak resident (MiB)"] = round(int(peak_kib) / 1024)
        used_mib = guest.shell("free -m | awk '/Mem/ { print $2 - $7 }'")
        figures["whole box, memory not available (MiB)"] = int(used_mib)
    check("problem.txt is gone", "problem.txt" not in guest.card.names())
    return blocks


def after_the_cut(guest, upgrade_bytes):
    with guest:
        boot(guest)
        broadcast(guest, 5)
        freeze = "kill -STOP $(systemctl show -P MainPID jlimd)"
        wait = "for i in $(seq 60); do sleep 1; [ $(systemctl show -P NRestarts jlimd) = 0 ] || break; done"
        restarts = "systemctl start jlimd; systemctl show -P NRestarts jlimd"
        expect(guest, "a frozen jlimd is restarted", f"{freeze}; {wait}; {restarts}", "1")

        secret = (guest.card.folder / "laptop").read_text()
        guest.shell(f"umask 077; printf %s '{secret}' >/tmp/laptop")
        guest.shell("sed 's/^/127.0.0.1 /' /boot/firmware/keys/box-ssh.pub >/tmp/known")
        expect(guest, "SSH admits the key on the card", f"{SSH} id -un", "root")
        fetch = f"scp -qr {SSH_OPTIONS} root@127.0.0.1:/var/lib/jlim/jlim-data /tmp; ls /tmp/jlim-data/recordings"
        expect(guest, "scp fetches the recordings", fetch, r"(?s)run00001-00001.jrec\s+run00002.*")
        guest.shell("cp /boot/firmware/site.toml /tmp/good.toml")
        states = "systemctl is-active jlimd jlim-modem jlim-led"
        bad = f"echo '[site' | {SSH} jlim-site; {states}"
        expect(guest, "jlim-site explains a bad site file", bad, r"(?s).*not valid TOML.*inactive\sinactive\sactive")
        good = f"{SSH} jlim-site </tmp/good.toml; systemctl is-system-running --wait; sleep 10; {states}"
        expect(guest, "and starts on a good one", good, r"The station is starting.*\srunning(\sactive){3}")
        expect(guest, "half an upgrade is refused", f"head -c 99999 /dev/vdb | {SSH} jlim-upgrade", ".*damaged.*")
        guest.ports["shell"].sendall(f"head -c {upgrade_bytes} /dev/vdb | {SSH} jlim-upgrade\n".encode())
        guest.process.wait(PATIENCE_S)


def check_recording(card, blocks):
    recordings = card.copy_data("jlim-data", card.folder) / "recordings"
    files = sorted(recordings.glob("run00001-*"))
    epochs = map(json.loads, run(sys.executable, "-m", "jlim_host", "replay", "--json", *files).splitlines())
    replayed = {block for epoch in epochs for block in epoch["vdb"]}
    found = sum(block.hex() in replayed for block in blocks)
    claim = f"the recording that the cut tore replays {found} of the modem's {len(blocks)} blocks, byte for byte"
    check(claim, found >= len(blocks) // 2)


def next_version(shipped, folder):
    """The upgrade zip of another system: this one, with one more file."""
    with zipfile.ZipFile(shipped) as archive:
        archive.extractall(folder)
    root = folder / "system/root.squashfs"
    (folder / "upgraded").touch()
    run("mksquashfs", folder / "upgraded", root, "-no-recovery")
    (folder / "root.md5").write_text(f"{hashlib.md5(root.read_bytes()).hexdigest()}  root.squashfs\n")
    with (folder / "system/initrd").open("ab") as initrd:
        initrd.write(run("gzip", input=run("cpio", "-o", "-H", "newc", "-D", folder, input=b"root.md5\n")))
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name in shipped_files(shipped):
            archive.write(folder / name, name)
    return packed.getvalue()


def shipped_files(upgrade):
    with zipfile.ZipFile(upgrade) as archive:
        return {name: archive.read(name) for name in archive.namelist() if not name.endswith("/")}


def after_an_upgrade(guest, keys, marker):
    with guest:
        boot(guest)
        expect(guest, "the other system runs", "ls / | grep -c upgraded", marker)
        expect(guest, "the recordings are kept", "ls /var/lib/jlim/jlim-data/recordings | grep -c run00001", "1")
        broadcast(guest, 5)
    check("the keys are the same", all(guest.card.read(name) == key for name, key in keys.items()))
    check("the card shows no problem", "problem.txt" not in guest.card.names())


def main(built):
    [sums] = built.glob("jlim-*.sha256")
    run("sha256sum", "--check", sums.name, cwd=built)
    [image], [upgrade] = built.glob("jlim-*.img.gz"), built.glob("jlim-*-upgrade.zip")
    shutil.rmtree(folder := built / "test", ignore_errors=True)
    folder.mkdir()
    card = Card(image, folder)
    sizes = {"image": image.stat().st_size, "image, unpacked": card.image_bytes, "upgrade": upgrade.stat().st_size}
    figures = {f"{name} (MB)": round(size / 1e6) for name, size in sizes.items()}

    def guest(title, second_disk=None):
        print(f"\n{title}", flush=True)
        return Guest(card, folder / f"{title.split('.')[0]}.log", second_disk)

    first_boot(guest("1. First boot, with a mistake in the site file"))
    keys = {"keys/box.key": card.read("keys/box.key")}
    edit_on_laptop(card)
    blocks = broadcast_and_cut(guest("2. With files as Windows and macOS save them, until the power is cut"), figures)
    keys["keys/box-ssh.pub"] = card.read("keys/box-ssh.pub")

    newer = next_version(upgrade, folder / "next")
    (folder / "next.zip").write_bytes(newer + bytes(-len(newer) % 512))
    after_the_cut(guest("3. After the cut, until an upgrade over SSH", folder / "next.zip"), len(newer))
    check_recording(card, blocks)
    after_an_upgrade(guest("4. After the upgrade"), keys, marker="1")

    files = shipped_files(upgrade)
    card.write("system/initrd", files["system/initrd"])
    with guest("5. With half an upgrade copied from a laptop") as half:
        half.process.wait(PATIENCE_S)
    check("it stops, and problem.txt says why", b"mixes two versions" in card.read("problem.txt"))
    for name, data in files.items():
        card.write(name, data)
    after_an_upgrade(guest("6. With the whole of it"), keys, marker="0")

    print("", *(f"{value:>8}  {name}" for name, value in figures.items()), sep="\n")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
