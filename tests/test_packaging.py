import ast
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
HOST_EXTRA = ["matplotlib", "hatanaka", "ncompress", "aiohttp", "tomlkit"]


def imported_by(package):
    imported = set()
    for path in (ROOT / "edge" / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
    return imported - sys.stdlib_module_names - {"serial"}


def test_the_box_imports_only_its_three_dependencies():
    assert imported_by("jlim") == {"jlim", "numpy", "zmq"}


def test_the_aircraft_imports_pymavlink_and_not_zmq():
    assert imported_by("jlim_air") == {"jlim", "jlim_air", "numpy", "pymavlink"}


def test_a_wheel_holds_every_file_and_replays_without_the_host_extra(tmp_path):
    source, unpacked = tmp_path / "source", tmp_path / "unpacked"
    for package in ("edge/jlim", "edge/jlim_air", "host_tools/jlim_host"):
        shutil.copytree(ROOT / package, source / package, ignore=shutil.ignore_patterns("__pycache__"))
    files = {"/".join(path.relative_to(source).parts[1:]) for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", source], check=True, capture_output=True
    )
    with zipfile.ZipFile(next((source / "dist").glob("*.whl"))) as wheel:
        assert files <= set(wheel.namelist())
        wheel.extractall(unpacked)

    program = f"""
import sys
sys.modules.update(dict.fromkeys({HOST_EXTRA}))
import jlim, jlim_host.cli as cli
assert jlim.__file__.startswith({str(unpacked)!r}) and cli.__file__.startswith({str(unpacked)!r})
cli.main(["simulate", "site", "--duration", "120"])
cli.main(["replay", "site/site.toml"])
assert cli.main(["init", "site/north.rtcm3", "site/east.rtcm3"]) == 0
assert cli.main(["inject", "site/site.toml", "faulty", "--fault", "death:at=60"]) == 0
assert cli.main(["survey", "site/site.toml", "--anchor", "north", "--update"]) == 2
cli.main(["--help"])
"""
    environment = os.environ | {"PYTHONPATH": str(unpacked)}
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "Table 5" in done.stdout
    assert "this needs tomlkit" in done.stderr and "Surveying" not in done.stderr
