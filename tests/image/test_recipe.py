"""Quick checks of the image's recipe. boot.py tries the image itself."""

import os
import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest

from jlim.service.files.site_file import parse_site
from jlim.service.pi.prepare import Places

REPO = Path(__file__).parents[2]
RECIPE = REPO / "edge/image"
FILES = [path for path in RECIPE.rglob("*") if path.is_file()]
RULES = (RECIPE / "box/etc/udev/rules.d/70-jlim.rules").read_text()
SANDBOXED = "jlimd", "jlim-modem", "jlim-led"


def text(name):
    return (RECIPE / name).read_text()


def tool(*command, **options):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    return subprocess.run(command, capture_output=True, text=True, **options)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """Our units among this machine's systemd's, with an empty program for each that they start."""
    root = tmp_path_factory.mktemp("root")
    if not Path("/lib/systemd/system/basic.target").exists():
        pytest.skip("systemd is not installed")
    units = root / "usr/lib/systemd/system"
    units.mkdir(parents=True)
    for target in Path("/lib/systemd/system").glob("*.target"):
        shutil.copy(target, units)
    for tree in "box", "os":
        shutil.copytree(RECIPE / tree, root, dirs_exist_ok=True)
    for name in SANDBOXED:
        (folder := root / f"etc/systemd/system/{name}.service.d").mkdir()
        shutil.copy(RECIPE / "sandbox.conf", folder)
    ours = re.findall(r"install_command (jlim\S*)", text("install.sh"))
    for program in "usr/bin/python3", "usr/bin/install", *(f"usr/local/bin/{name}" for name in ours):
        (root / program).parent.mkdir(parents=True, exist_ok=True)
        (root / program).touch(0o755)
    return root


def test_the_scripts_pass_shellcheck():
    scripts = [path for path in FILES if path.read_bytes().startswith(b"#!")]
    assert len(scripts) > 8
    done = tool("shellcheck", *scripts)
    assert done.returncode == 0, done.stdout


def test_systemd_accepts_the_units(root):
    units = [path.name for path in root.glob("etc/systemd/system/*.service")]
    done = tool("systemd-analyze", "verify", "--man=no", f"--root={root}", *units)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("name", SANDBOXED)
def test_systemd_rates_the_sandbox_well(root, name):
    done = tool("systemd-analyze", "security", "--offline=yes", "--threshold=25", f"--root={root}", f"{name}.service")
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_modems_sandbox_lets_it_use_any_address():
    unit = text("box/etc/systemd/system/jlim-modem.service") + text("sandbox.conf")
    (families,) = re.findall(r"(?m)^RestrictAddressFamilies=(.*)", unit)
    assert {"AF_INET", "AF_INET6"} <= set(families.split())
    assert not re.search(r"(?m)^(IPAddressDeny|PrivateNetwork|SocketBindDeny)=", unit)


def test_the_commands_and_dependencies_are_the_projects():
    project = tomllib.loads((REPO / "pyproject.toml").read_text())["project"]
    for command, module in re.findall(r"install_command (jlim\S*) ([\w.]+)", text("install.sh")):
        assert project["scripts"][command] == f"jlim.service.{module}:main"
    wanted = {"python3-" + re.match(r"(?:py)?(\w+)", each)[1] for each in project["dependencies"]}
    assert wanted == set(re.findall(r"python3-\w+", text("packages.txt")))


def test_the_template_parses_with_every_example_turned_on():
    template = re.sub(r"(?m)^# (\[\[|\w+ = )", r"\1", text("card/site.toml"))
    site = parse_site(template, Path("site.toml"))
    devices = {site.modem.port, *(receiver.source for receiver in site.receivers)}
    assert devices == {f"/dev/{name}" for name in re.findall(r'KERNELS.*SYMLINK\+="(.*)"', RULES)}
    assert len(devices) == 5 and site.broadcast.test


def test_every_uart_that_is_turned_on_has_its_name():
    enabled = re.findall(r"(?m)^enable 7e(\w+) (uart\d)", text("device-tree.sh"))
    named = re.findall(r'KERNELS=="fe(\w+).serial", SYMLINK\+="jlim/(\w+)"', RULES)
    assert [(address, uart.replace("uart0", "modem")) for address, uart in enabled] == named


def test_no_console_is_on_a_serial_port():
    assert re.findall(r"console=(\S+)", text("card/cmdline.txt")) == ["tty1"]


def test_the_partitions_are_where_the_box_looks():
    mounts = dict(re.findall(r"LABEL=(\S+) +(\S+)", text("os/etc/fstab")))
    labels = re.findall(r'label = "(.*)"', text("genimage.cfg"))
    assert [Path(mounts[label]) for label in labels] == [Places().card, Places().data]
    assert f"LABEL={labels[0]} " in text("init")


def test_jlimd_can_read_the_card_and_keep_its_state_through_a_power_cut():
    options = {line.split()[1]: set(line.split()[3].split(",")) for line in text("os/etc/fstab").splitlines()}
    assert "umask=022" in options[str(Places().card)]
    assert not options[str(Places().data)] & {"ro", "nobarrier", "barrier=0", "data=writeback", "noload"}
    unit = text("box/etc/systemd/system/jlimd.service") + text("sandbox.conf")
    assert f"\nReadWritePaths={Places().data}/jlim-data\n" in unit
    assert not re.search("InaccessiblePaths|TemporaryFileSystem|RootDirectory", unit)
    [group] = re.findall(r"SystemCallFilter=(.*)", unit)
    groups = re.findall(r"@[\w-]+", tool("systemd-analyze", "syscall-filter", group).stdout)
    calls = tool("systemd-analyze", "syscall-filter", *groups).stdout.split()
    assert {"fsync", "fdatasync", "renameat", "unlinkat"} <= set(calls)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("etc/motd", "hello", None),
        ("etc/environment", "http_proxy=http://builder.invalid:3128", "the builder's"),
        ("etc/environment", "SSL_CERT_FILE=/opt/builder/ca.pem", "the builder's"),
        ("etc/ssl/ca.crt", "-----BEGIN CERTIFICATE-----", "certificate"),
        ("etc/apt/sources.list", "deb file:/mirror bookworm main", "package manager"),
        ("etc/ssh/ssh_host_rsa_key", "", "a key"),
        ("card/box.secret", "jlim-secret-key 1 x", "secret key"),
        ("etc/machine-id", "0123", "not empty"),
        ("etc/shadow", "root::1::::::", "password"),
        ("etc/shadow", "root:$y$hash:1::::::", "password"),
    ],
)
def test_the_audit_finds_what_must_not_ship(tmp_path, name, content, words):
    for folder in "etc/apt", "etc/ssl", "etc/ssh", "opt", "root", "home", "run", "tmp", "var", "usr/local", "card":
        (tmp_path / folder).mkdir(parents=True)
    for path, data in {"etc/machine-id": "", "etc/shadow": "root:*:1::::::", name: content}.items():
        (tmp_path / path).write_text(data)
    # No apt or pip: the settings are these alone, and the test is quick.
    (programs := tmp_path / "bin").mkdir()
    for program in "sed", "grep", "env", "find", "awk":
        (programs / program).symlink_to(shutil.which(program))
    builder = {"https_proxy": "http://me:word@builder.invalid:3128", "SSL_CERT_FILE": "/opt/builder/ca.pem"}
    done = tool(RECIPE / "audit.sh", tmp_path, tmp_path / "card", env=builder | {"PATH": os.fspath(programs)})
    assert done.returncode == bool(words), done.stderr
    assert words in done.stderr if words else not done.stderr
