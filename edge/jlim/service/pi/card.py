"""The card's FAT partition: what people leave there from any laptop, and what the box leaves for them."""

import os
import re
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jlim.errors import InputError
from jlim.io.text_file import read_text, write_atomically

SITE = "site.toml"
PREVIOUS = "previous"  # the folder that keeps what an upload has replaced

# Editors add these endings to the name, and the desktop hides them from the user.
_MISNAMED = (f"{SITE}.txt", f"{SITE}.toml", "site.txt")
_RICH_TEXT = (f"{SITE}.rtf", "site.rtf")
# The box's own names, and what the Pi's bootloader reads if it finds it (from memory).
_RESERVED = re.compile(
    rf"{PREVIOUS}|system|overlays|keys|jlim-data|authorized_keys|desktop\.ini|thumbs\.db|site\.(toml.*|txt|rtf)"
    r"|(config|cmdline|autoboot|tryboot|problem)\.txt|.*\.(elf|dat|bin|img|dtbo?|upd|sig|key|pub|secret)"
)
# FAT forbids some of these, drops a final dot or space, and gives each long name a second one with a tilde.
_UNFIT = re.compile(r'["*/:<>?\\|~]|^[-. ]|[. ]$')
_LONGEST_NAME_BYTES = 200  # FAT allows 255 characters, and a file has a longer name while it is written.
_SSH_KEY = re.compile(r"(?:sk-)?(?:ssh|ecdsa)-[\w@.-]+ +AAAA\S+")


def visible_files(folder: Path) -> list[Path]:
    """Lists a folder without the hidden files that macOS and Windows leave in it."""
    paths = sorted(folder.iterdir()) if folder.is_dir() else []
    return [path for path in paths if path.name[0] != "." and path.name.lower() not in ("desktop.ini", "thumbs.db")]


def why_unfit_name(name: str) -> str:
    """Why a file that the site file names cannot be sent to the card under this name. It is empty if it can."""
    if not name or not name.isprintable() or _UNFIT.search(name) or len(name.encode()) > _LONGEST_NAME_BYTES:
        return f"{name!r} has a folder or a character that the card cannot take, or is too long"
    return f"{name!r} is kept for the box's own files" if _RESERVED.fullmatch(name.casefold()) else ""


def site_text(card: Path, template: str) -> str:
    """Returns the text of the card's site file.

    A misnamed site file takes the place of an unedited one. If the card has none, the template is written to it.
    """
    files = {path.name.lower(): path for path in visible_files(card)}
    path = files.get(SITE, card / SITE)
    edited = [path] if path.exists() and read_text(path, "site file") != template else []
    edited += [files[name] for name in _MISNAMED if name in files]
    if len(edited) > 1:
        names = " and ".join(each.name for each in edited)
        raise InputError(f"There are {names}, and the box will not guess. Delete all but the one that you mean.")
    if not edited and (rich := next((name for name in _RICH_TEXT if name in files), None)):
        raise InputError(f"{rich} is a word processor's file. Save it as plain text, named {SITE}.")
    if not edited:
        if not path.exists():
            leave(card, path, template)
        return template
    text = read_text(edited[0], "site file")
    if edited[0] != path:
        with writable(card):
            edited[0].replace(path)
    return text


def ssh_keys(path: Path) -> list[str]:
    """The public keys of one file, as lines for sshd."""
    text = read_text(path, "SSH public key")
    if "PRIVATE KEY" in text or text.startswith("PuTTY-User-Key-File"):
        raise InputError(f"{path} is a private key, and is ignored. Take it off the card, and put its .pub file there.")
    if text.startswith("---- BEGIN SSH2 PUBLIC KEY"):  # as PuTTYgen saves it
        text = _ssh_keygen(text, "-i")
    lines = [line.strip() for line in text.split("\n") if line.strip() and not line.lstrip().startswith("#")]
    if not lines or not all(_SSH_KEY.search(line) and _ssh_keygen(line, "-l") for line in lines):
        raise InputError(f"{path} is not an SSH public key, and is ignored. Copy a file such as id_ed25519.pub there.")
    return lines


def leave(card: Path, path: Path, text: str) -> None:
    """Puts text on the card, or removes the file if the text is empty.

    It writes only on a change, since FAT does not take power cuts well.
    """
    data = text.replace("\n", "\r\n").encode(errors="replace")
    if data == (path.read_bytes() if path.exists() else b""):
        return
    with writable(card):
        if data:
            path.parent.mkdir(exist_ok=True)
            write_atomically(path, data)
        else:
            path.unlink()


def make_folders(card: Path, folders: list[Path]) -> None:
    if missing := [folder for folder in folders if not folder.is_dir()]:
        with writable(card):
            for folder in missing:
                folder.mkdir(parents=True, exist_ok=True)


@contextmanager
def writable(card: Path) -> Iterator[None]:
    """Mounts a read-only card for writing meanwhile. If that fails, so does the write, with an OSError."""
    read_only = os.statvfs(card).f_flag & os.ST_RDONLY
    if read_only:
        subprocess.run(["mount", "-o", "remount,rw", card], check=False)
    try:
        yield
    finally:
        if read_only:
            subprocess.run(["mount", "-o", "remount,ro", card], check=False)


def _ssh_keygen(text: str, action: str) -> str:
    """Returns what ssh-keygen prints, which is nothing if the text is no key."""
    command = ["ssh-keygen", action, "-f", "/dev/stdin"]
    return subprocess.run(command, input=text + "\n", capture_output=True, encoding="utf-8", check=False).stdout
