"""The wiring: the one file to edit for your board."""

import sys

import machine

BAUD = 115_200  # the same as baud under [cross_check] in the site file
WATCHDOG_MS = 5000  # well over the slowest epoch, and within the 8388 that an RP2040 allows (from memory)

# By sys.platform: the UART, then its TX and RX pins where the port lets them be chosen.
_UARTS = {
    "rp2": (0, 0, 1),  # RP2040 and RP2350
    "esp32": (1, 17, 18),  # ESP32-S3
    "pyboard": (2, None, None),  # STM32: PA2 and PA3 on most boards
    "webassembly": (0, None, None),  # the emulator
}


def open_uart():
    """Reads wait a little, so that the loop needs no sleep. The buffer holds two whole requests."""
    if sys.platform not in _UARTS:
        raise OSError("add a line for " + sys.platform + " to board.py")
    number, tx, rx = _UARTS[sys.platform]
    pins = {} if tx is None else {"tx": machine.Pin(tx), "rx": machine.Pin(rx)}
    return machine.UART(number, baudrate=BAUD, rxbuf=2048, timeout=20, timeout_char=2, **pins)
