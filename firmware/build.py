"""Puts what a board's flash must hold into the folder given. This runs on the computer, not on the board.

The .mpy files hold only bytecode, so one build serves every processor.
"""

import shutil
import subprocess
import sys
from pathlib import Path

SOURCE = Path(__file__).resolve().parent


def build(folder: Path) -> None:
    package = folder / "jlim_mcu"
    package.mkdir(parents=True, exist_ok=True)
    for stale in package.glob("*.mpy"):
        stale.unlink()
    for path in sorted(SOURCE.glob("jlim_mcu/*.py")):
        names = ["-s", f"jlim_mcu/{path.name}", "-o", str(package / f"{path.stem}.mpy")]
        subprocess.run([sys.executable, "-m", "mpy_cross", *names, str(path)], check=True)
    for name in ("main.py", "board.py"):  # MicroPython starts only a main.py, and board.py is there to be edited
        shutil.copy(SOURCE / name, folder)


if __name__ == "__main__":
    build(Path(sys.argv[1]))
