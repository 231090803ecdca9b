"""CURVE keys. A pair is NAME.key, which is public, and NAME.secret. Where a public key lies decides its right."""

import logging
import os
import re
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import zmq

from jlim.errors import InputError
from jlim.io.text_file import read_text

KEY_FILE_VERSION = 1
BOX = "box"
CONTROL, WATCH = "control", "watch"

_KEY_LINE = re.compile(r"^\s*jlim-(public|secret)-key\s+(\d{1,9})\s+(\S+)", re.MULTILINE)
_Z85_KEY = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")
_log = logging.getLogger(__name__)


class KeyPair(NamedTuple):
    """A public key and its secret, both in Z85, as ZeroMQ takes them."""

    public: bytes
    secret: bytes


class Holder(NamedTuple):
    """Who has a key, and whether it lets them give orders or only watch."""

    name: str
    may_control: bool


def make_pair(folder: Path, name: str) -> tuple[Path, Path]:
    """Writes a new pair, and returns the public and the secret file. It replaces no file."""
    if not re.fullmatch(r"\w[\w.@-]{0,63}", name):
        raise InputError(f"{name!r} cannot name a key. Use up to 64 letters, digits, dots and hyphens.")
    public_path, secret_path = folder / f"{name}.key", folder / f"{name}.secret"
    for path in secret_path, public_path:
        if os.path.lexists(path):
            raise InputError(f"{path} exists, and keys are never replaced. Use another name or folder, or remove it.")
    for each in (folder / WATCH, folder / CONTROL) if name == BOX else (folder,):
        each.mkdir(parents=True, exist_ok=True)
    public, secret = zmq.curve_keypair()
    _create(secret_path, "secret", secret, 0o600)
    _create(public_path, "public", public, 0o644)
    return public_path, secret_path


def box_pair(folder: Path) -> KeyPair:
    path = folder / f"{BOX}.secret"
    if not os.path.exists(path):
        raise InputError(f"{path}: the box has no key. Make it with: jlim keygen {BOX} --keys {folder}")
    return _pair(path)


def client_keys(folder: Path) -> tuple[KeyPair, bytes]:
    """Our own pair and the box's public key. On the box, its own pair serves for both."""
    if os.path.exists(folder / f"{BOX}.secret"):
        pair = box_pair(folder)
        return pair, pair.public
    secrets = _files(folder, ".secret")
    if not os.path.isdir(folder):
        raise InputError(f"{folder}: not a folder, so no secret key is there. Name the one that jlim keygen wrote to.")
    if not secrets:
        raise InputError(f"{folder}: no secret key can be read here. Make one with: jlim keygen NAME --keys {folder}")
    if len(secrets) > 1:
        raise InputError(f"{folder}: there are {len(secrets)} secret keys here. Keep each in a folder of its own.")
    box_path = folder / f"{BOX}.key"
    if not box_path.exists():
        raise InputError(f"{box_path} is missing. Copy it from the box's key folder.")
    return _pair(secrets[0]), _read(box_path, "public")


def holder(folder: Path, box_public: bytes, public: bytes) -> Holder | None:
    """Finds who has a public key. It reads the folder afresh, so that keys come and go without a restart."""
    if public == box_public:
        return Holder(BOX, may_control=True)
    for right in CONTROL, WATCH:
        for path in _files(folder / right, ".key", ".key.txt"):  # Notepad adds .txt, and Windows hides it.
            try:
                if _read(path, "public") == public:
                    return Holder(path.name[: path.name.lower().rindex(".key")], right == CONTROL)
            except InputError as error:
                _warn_once(str(error))
    return None


@lru_cache(maxsize=64)
def _warn_once(problem: str) -> None:
    _log.warning("key ignored: %s", problem)


def _files(folder: Path, *endings: str) -> list[Path]:
    try:
        # On a FAT card, macOS leaves a hidden ._NAME beside each file.
        named = [path for path in folder.iterdir() if path.name.lower().endswith(endings) and path.name[0] != "."]
        return sorted(path for path in named if path.is_file())
    except OSError:
        return []


def _pair(path: Path) -> KeyPair:
    secret = _read(path, "secret")
    return KeyPair(zmq.curve_public(secret), secret)


def _read(path: Path, kind: str) -> bytes:
    if kind == "secret" and not os.access(path, os.R_OK):
        raise InputError(f"{path}: only its owner may read it. Run this as that user, or give --keys of your own.")
    found = _KEY_LINE.search(read_text(path, f"{kind} key"))
    if found and int(found[2]) > KEY_FILE_VERSION:
        raise InputError(
            f"{path}: key version {found[2]}, but this jlim reads version {KEY_FILE_VERSION}. Upgrade jlim."
        )
    if not found or found[1] != kind or not _Z85_KEY.fullmatch(found[3]):
        raise InputError(f"{path}: not a {kind} key. Use the file that jlim keygen made.")
    key = found[3].encode()
    try:
        zmq.curve_public(key)  # This refuses text that is not the Z85 form of any 32 bytes.
    except zmq.ZMQError:
        raise InputError(f"{path}: the {kind} key is damaged. Use the file that jlim keygen made.") from None
    return key


def _create(path: Path, kind: str, key: bytes, mode: int) -> None:
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        file.write(f"jlim-{kind}-key {KEY_FILE_VERSION} {key.decode()}\n".encode())
        file.flush()
        os.fsync(file.fileno())
