"""boot.py FOLDER: takes the image built in FOLDER through a box's life in QEMU, and prints what it measured."""

import hashlib
import io
import json
import re
import shutil
import sys
import time
import zipfile
from pathlib import Path

import power_cut
from guest import CARD_BYTES, PATIENCE_S, PORTS, Card, Guest, run
from power_cut import FEED, Receivers, check

from jlim.calibration import Calibration, GroundCurve, ReceiverCalibration
from jlim.service.files.calibration_file import calibration_text

SERVICES = "jlimd", "jlim-modem", "jlim-led"
APPLE_DOUBLE = b"\0\5\26\7\0\2\0\0Mac OS X        \xff\xfe"
SSH_OPTIONS = "-i /tmp/laptop -o UserKnownHostsFile=/tmp/known -o BatchMode=yes"
SSH = f"ssh {SSH_OPTIONS} root@127.0.0.1"


def expect(guest, claim, command, pattern):
    seen = guest.shell(command)
    check(claim, re.fullmatch(pattern, seen), seen)


def boot(guest):
    state = guest.wait_for_boot()
    details = "" if state == "running" else guest.shell("systemctl --failed; journalctl -p warning")
    check("it boots with no failed unit", state == "running", f"{state}\n{details}")


def site_text():
    devices = {name: device for name, (_, device) in PORTS.items()}
    return power_cut.site_text(devices) + '[zmq]\npublish = "tcp://*:5555"\nkeys = "keys"\n'


def calibration(a0_m):
    ground = GroundCurve(a0_m=a0_m, a1_m=1.1, theta0_deg=15.5, a2_m=0.08)
    receiver = ReceiverCalibration(interval_s=1.0, elevations_deg=(5.0,), thresholds={})
    text = calibration_text(Calibration(mode="l1", ground=ground, receivers=dict.fromkeys(FEED.site.names, receiver)))
    return json.dumps(json.loads(text))  # on one line, for the guest's shell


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


def broadcast_and_cut(guest, receivers, figures):
    with guest:
        boot(guest)
        figures["boot, on this machine's clock (s)"] = round(time.monotonic() - guest.started_s)
        ready_us = guest.shell("systemctl show -P ActiveEnterTimestampMonotonic jlimd")
        figures["boot until jlimd is ready, on the guest's clock (s)"] = round(int(ready_us) / 1e6, 1)
        for name, pid in main_pids(guest).items():
            rights = f"grep -E '^(Uid|CapBnd|Seccomp):' /proc/{pid}/status"
            expect(guest, f"{name} is unprivileged and filtered", rights, r"Uid:(\s+940){4}\sCapBnd:\s0+\sSeccomp:\s2")
        sent = power_cut.until_the_cut(receivers, guest.ports)
    check("problem.txt is gone", "problem.txt" not in guest.card.names())
    return sent


def main_pids(guest):
    return {name: guest.shell(f"systemctl show -P MainPID {name}") for name in SERVICES}


def measure_memory(guest, figures):
    for name, pid in main_pids(guest).items():
        peak_kib = guest.shell(f"awk '/VmHWM/ {{ print $2 }}' /proc/{pid}/status")
        figures[f"{name}, peak resident (MiB)"] = round(int(peak_kib) / 1024)
    figures["whole box, memory not available (MiB)"] = int(guest.shell("free -m | awk '/Mem/ { print $2 - $7 }'"))


def send_files(guest):
    """A site file and a calibration, over SSH."""
    send, states = f"{SSH} jlim-site", "systemctl is-active jlimd jlim-modem jlim-led"
    settled, up = f"systemctl is-system-running --wait; sleep 10; {states}", r"\srunning(\sactive){3}"
    pids = main_pids(guest)
    expect(guest, "jlim-site explains a bad site file", f"echo '[site' | {send}", r"(?s).*not valid TOML.*refused.*")
    expect(guest, "and keeps off the boot files", f"echo x | {send} config.txt", ".*the box's own files.*")
    first = f"echo '{calibration(0.25)}' | {send} site.calibration.json"
    expect(guest, "it says that a calibration is not named yet", first, ".*does not name it.*")
    check("none of that disturbs the station", main_pids(guest) == pids)

    # The site file on the card is as Notepad saved it, and its copy is plain text.
    naming = "sed '1a calibration = \"site.calibration.json\"' /run/jlim/site.toml >/tmp/naming.toml"
    starting = rf"(?s)The station is starting.*{up}"
    expect(guest, "it starts on a site file that does", f"{naming}; {send} </tmp/naming.toml; {settled}", starting)
    pids = main_pids(guest)
    second = f"echo '{calibration(0.375)}' | {send} site.calibration.json; {settled}"
    expect(guest, "and on a new calibration", second, starting)
    check("with a new jlimd", main_pids(guest)["jlimd"] != pids["jlimd"])
    damaged = f"echo '{{' | {send} site.calibration.json; {settled}"
    expect(guest, "a damaged one is refused", damaged, rf"(?s).*damaged calibration.*{up}")

    # The check opens no socket, so it cannot know that jlimd may not have this port.
    deaf = f"sed 's|tcp://.:5555|tcp://127.0.0.1:555|' /tmp/naming.toml | {send}; {settled}"
    expect(guest, "a site file that stops jlimd is taken back", deaf, rf"(?s).*previous one is back.*{up}")
    expect(guest, "the card is read-only again", "touch /boot/firmware/x", ".*Read-only file system")


def after_the_cut(guest, receivers, sent, upgrade_bytes, figures):
    with guest:
        boot(guest)
        power_cut.after_the_cut(receivers, guest.ports, sent)
        measure_memory(guest, figures)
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
        send_files(guest)
        expect(guest, "half an upgrade is refused", f"head -c 99999 /dev/vdb | {SSH} jlim-upgrade", ".*damaged.*")
        guest.ports["shell"].sendall(f"head -c {upgrade_bytes} /dev/vdb | {SSH} jlim-upgrade\n".encode())
        guest.process.wait(PATIENCE_S)
    kept = [guest.card.read(f"{folder}site.calibration.json").decode().strip() for folder in ("", "previous/")]
    check("the card holds the calibration and the one before it", kept == [calibration(0.375), calibration(0.25)], kept)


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


def after_an_upgrade(guest, receivers, keys, marker):
    with guest:
        boot(guest)
        expect(guest, "the other system runs", "ls / | grep -c upgraded", marker)
        expect(guest, "the recordings are kept", "ls /var/lib/jlim/jlim-data/recordings | grep -c run00001", "1")
        power_cut.after_a_restart(receivers, guest.ports)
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
    receivers = Receivers()
    second = guest("2. With files as Windows and macOS save them, until the power is cut")
    sent = broadcast_and_cut(second, receivers, figures)
    keys["keys/box-ssh.pub"] = card.read("keys/box-ssh.pub")

    newer = next_version(upgrade, folder / "next")
    (folder / "next.zip").write_bytes(newer + bytes(-len(newer) % 512))
    third = guest("3. After the cut, until an upgrade over SSH", folder / "next.zip")
    after_the_cut(third, receivers, sent, len(newer), figures)
    check_recording(card, [each.block for each in sent[-40:]])
    after_an_upgrade(guest("4. After the upgrade"), receivers, keys, marker="1")

    files = shipped_files(upgrade)
    card.write("system/initrd", files["system/initrd"])
    with guest("5. With half an upgrade copied from a laptop") as half:
        half.process.wait(PATIENCE_S)
    check("it stops, and problem.txt says why", b"mixes two versions" in card.read("problem.txt"))
    for name, data in files.items():
        card.write(name, data)
    after_an_upgrade(guest("6. With the whole of it"), receivers, keys, marker="0")

    print("", *(f"{value:>8}  {name}" for name, value in figures.items()), sep="\n")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
