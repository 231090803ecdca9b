# Every target installs what it needs into .venv. Only Python 3.11 or newer and make are assumed.
PYTHON ?= python3
BIN := .venv/bin

# A path is text: keep make from expanding it, and hand it to the shell through the environment.
override SITE := $(value SITE)
override PORT := $(value PORT)
export SITE PORT
# The matrices are tiny, so threads only get in each other's way.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: help replay demo bench-live campaign bench soak test lint test-oldest test-slow fuzz mutate survey-windows
.PHONY: firmware flash emulator test-firmware image test-image clean

help:  ## list the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 16

replay: .venv/.base  ## replay the simulated demo, or SITE=path
	@$(BIN)/jlim replay $${SITE:+-- "$$SITE"}

demo: .venv/.host  ## a simulated box with scripted faults and a guided aeroplane, and its live page
	@$(BIN)/jlim demo

bench-live: .venv/.base  ## the live box with no hardware: the demo, or SITE=path
	@$(BIN)/jlim bench-live $${SITE:+--site="$$SITE"}

campaign: .venv/.base  ## the fault campaign: simulated, or on the captures of SITE=path
	@$(BIN)/jlim campaign $${SITE:+--site="$$SITE"}

DATA := ../shared/data
REAL_CAPTURES := --rinex $(addprefix $(DATA)/sites/upc/,UPC10770.11o.gz UPC20770.11o.gz brdc0770.11n) --decode \
	$(addprefix $(DATA)/streams/,ubx/F9T-L2-5min.ubx.gz ubx/ubx_20080526.ubx rtcm3/testglo.rtcm3) \
	$(addprefix $(DATA)/sites/,galway/rover-20181004-1237.ubx.gz stromlo/week-rollover-STR17.rtcm3)

bench: .venv/.bench  ## speed and memory beside their baselines, on the real captures if they are there
	@$(BIN)/python -m compileall -q edge/jlim edge/jlim_air host_tools  # as in an installed wheel
	@$(BIN)/jlim bench $(if $(wildcard $(DATA)),$(REAL_CAPTURES))

soak: .venv/.base  ## two simulated days through the live box, with faults and unplugs
	$(BIN)/python tests/soak/run.py

test: lint  ## ruff, mypy, the import contract and pytest
	$(BIN)/pytest -n auto --dist worksteal

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

BOX_TESTS := $(addprefix tests/,gnss formats sync ranging monitors exm broadcast io service air) \
	$(addprefix tests/test_,station.py wiring.py smoothed_code.py snapshots.py outcomes.py time_jumps.py signal_plans.py clock.py)

test-oldest: .venv/.test .venv/oldest/numpy  ## the box's tests on Debian 12's NumPy and pyzmq; needs Python 3.11
	PYTHONPATH="$(CURDIR)/.venv/oldest" $(BIN)/python -c 'import numpy; assert numpy.__version__ == "1.24.2"'
	PYTHONPATH="$(CURDIR)/.venv/oldest" $(BIN)/pytest -n auto --dist worksteal $(BOX_TESTS)

test-slow: .venv/.test  ## the tests that take minutes
	$(BIN)/pytest -n auto -m slow

fuzz: .venv/.test  ## coverage-guided fuzzing of every parser
	$(BIN)/pip install --quiet atheris
	$(BIN)/python tests/fuzz/run.py

mutate: .venv/.mutate  ## mutation testing of the station, its monitors and the EXM
	$(BIN)/python tests/mutate/run.py

survey-windows: .venv/.test  ## survey every five minutes of the real pairs
	PYTHONPATH=tests $(BIN)/python tests/host/analysis/survey/windows.py

firmware: .venv/.firmware  ## compile the microcontroller's program into build/firmware
	$(BIN)/python firmware/build.py build/firmware

flash: firmware  ## copy it to the board on PORT=/dev/ttyACM0
	@test -n "$$PORT" || { echo "name the board's USB port: make flash PORT=/dev/ttyACM0" >&2; exit 2; }
	cd build/firmware && ../../$(BIN)/mpremote connect "port:$$PORT" cp -r jlim_mcu board.py main.py : + reset

emulator: .venv/.base firmware/emulator/node_modules/.package-lock.json  ## install MicroPython for jlim mcu --emulate

test-firmware: .venv/.test emulator  ## the firmware on real MicroPython with ulab, and in single precision
	$(BIN)/pytest -s -m firmware tests/firmware

image:  ## build the Raspberry Pi image into build/image; needs Debian 12
	edge/image/tools.sh
	edge/image/build.sh build/image

test-image: image .venv/.base  ## take the image through a box's life in QEMU
	$(BIN)/python tests/image/boot.py build/image

clean:  ## remove .venv and everything built
	rm -rf .venv build dist firmware/emulator/node_modules

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("jlim needs Python 3.11 or newer: set PYTHON=" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.host .venv/.bench .venv/.firmware .venv/.mutate .venv/.test: .venv/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@

.venv/oldest/numpy: | $(BIN)/pip
	$(BIN)/pip install --quiet --no-deps --only-binary :all: --target .venv/oldest numpy==1.24.2 pyzmq==24.0.1

firmware/emulator/node_modules/.package-lock.json: firmware/emulator/package-lock.json
	@command -v npm >/dev/null || { echo "the emulator needs Node.js 18 or newer and npm: apt-get install nodejs npm" >&2; exit 2; }
	cd firmware/emulator && npm ci --no-audit --no-fund
