"""Runs as root at each boot: makes the box's keys, checks the card's site file, and lays both out for the services.

The site file is copied into a folder of links: to the card's other files, to the keys and to the recordings. So its
relative paths mean the same on the box as on a laptop. The services start only if the copy is there.
"""

import argparse
import io
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from pathlib import Path
from typing import NamedTuple

from jlim.errors import InputError
from jlim.io.keys import BOX, CONTROL, WATCH, make_pair
from jlim.io.text_file import read_text, sync_to_disk
from jlim.service import daemon
from jlim.service.files.orbit_files import load_orbit_files
from jlim.service.files.site_file import load_site
from jlim.service.pi.card import SITE, leave, make_folders, site_text, ssh_keys, visible_files
from jlim.settings import Service

PROBLEM = "problem.txt"

_KEYS, _SSH, _AUTHORIZED = "keys", "ssh", "authorized_keys"
_NO_DATA = (
    "The data partition is missing, or damaged beyond what the box can repair. It holds the box's keys and the "
    "operator's standing orders. Flash the card again, and keep a copy of the site file first."
)


class Places(NamedTuple):
    """Where the Pi keeps things. Tests give folders of their own."""

    card: Path = Path("/boot/firmware")
    data: Path = Path("/var/lib/jlim")
    run: Path = Path("/run/jlim")
    template: Path = Path("/usr/local/lib/jlim") / SITE


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Make the box's keys, and check the site file on its card.")
    parser.add_argument("--image", action="store_true", help="also set up SSH, and insist on the data partition")
    places, image = Places(), parser.parse_args(argv).image
    for problem in prepare(places, ssh=image, has_data=not image or places.data.is_mount()):
        print(problem, file=sys.stderr)
    return 0


def prepare(places: Places, *, ssh: bool, has_data: bool = True) -> list[str]:
    """Returns the problems, which it also leaves on the card. `places.run` must be empty."""
    problems: list[str] = []
    with _noting(problems, "The station has not started. "):
        if not has_data:
            raise InputError(_NO_DATA)
        _make_once(places.data / _KEYS, lambda folder: _make_box_keys(folder, places.card / _KEYS))
        problems += (f"The station starts all the same. {note}." for note in lay_out_site(places))
    with _noting(problems):
        make_folders(places.card, [places.card / _KEYS / name for name in (WATCH, CONTROL)])
        if (public := places.data / _KEYS / f"{BOX}.key").exists():
            leave(places.card, places.card / _KEYS / public.name, public.read_text())
    if ssh:
        with _noting(problems, "SSH: "):
            _admit_ssh_keys(places, problems)
    for folder in places.run, places.card:
        problems = [problem.replace(f"{folder}/", "") for problem in problems]
    with _noting(problems):
        closing = ["The box removes this file once it starts with nothing wrong.\n"] if problems else []
        leave(places.card, places.card / PROBLEM, "\n\n".join(problems + closing))
    return problems


@contextmanager
def _noting(problems: list[str], lead: str = "") -> Iterator[None]:
    """Turns a failure into a problem for the card, so that the remaining steps still run."""
    try:
        yield
    except InputError as error:
        problems.append(f"{lead}{error}")
    except (OSError, subprocess.CalledProcessError) as error:
        problems.append(f"{lead}{error}. The card may be full or failing.")


def _make_once(folder: Path, fill: Callable[[Path], object]) -> None:
    """Makes and fills a folder unless it exists. A power cut leaves the whole folder or none of it."""
    if folder.exists():
        return
    partial = folder.with_name(f".{folder.name}.partial")
    shutil.rmtree(partial, ignore_errors=True)
    partial.mkdir(parents=True)
    fill(partial)
    for path in partial.iterdir():
        if not path.is_symlink():
            sync_to_disk(path)
    sync_to_disk(partial)
    partial.rename(folder)
    sync_to_disk(folder.parent)


def _make_box_keys(folder: Path, on_card: Path) -> None:
    _, secret = make_pair(folder, BOX)
    secret.chmod(0o640)  # the services are in our group
    for right in WATCH, CONTROL:
        (folder / right).rmdir()
        (folder / right).symlink_to(on_card / right)


def lay_out_site(places: Places) -> tuple[str, ...]:
    """Returns the notes on the site's navigation files. Raises InputError if jlimd would refuse the site."""
    text = site_text(places.card, read_text(places.template, "site file"))
    for name in _KEYS, Service.folder.name:
        (places.run / name).symlink_to(places.data / name)
    for path in visible_files(places.card):
        if path.name.lower() not in (SITE, _KEYS, _AUTHORIZED, Service.folder.name):
            (places.run / path.name).symlink_to(path)
    site = places.run / SITE
    try:
        site.write_text(text, encoding="utf-8")
        _check(site, places.data / Service.folder)
        return tuple(note.removesuffix(".") for note in load_orbit_files(load_site(site)).notes)
    except BaseException:
        site.unlink(missing_ok=True)
        raise


def _check(site: Path, writable: Path) -> None:
    with redirect_stderr(io.StringIO()) as complaint:
        if daemon.main(["--check", str(site)]):
            raise InputError(complaint.getvalue().strip().removeprefix("jlimd: "))
    if not load_site(site).service.folder.resolve().is_relative_to(writable.resolve()):
        raise InputError(f'{site}: [service]: the box cannot write to that folder. Set folder = "{Service.folder}".')


def _admit_ssh_keys(places: Places, problems: list[str]) -> None:
    keys: list[str] = []
    for path in visible_files(places.card / _KEYS / _SSH):
        with _noting(problems, "SSH: "):
            keys += ssh_keys(path)
    if not keys:
        return
    command = ["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-C", "jlim", "-f"]
    _make_once(places.data / _SSH, lambda folder: subprocess.run([*command, folder / "host"], check=True))
    (places.run / _AUTHORIZED).write_text("\n".join(keys) + "\n", encoding="utf-8")
    leave(places.card, places.card / _KEYS / "box-ssh.pub", (places.data / _SSH / "host.pub").read_text())


if __name__ == "__main__":
    sys.exit(main())
