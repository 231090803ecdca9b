"""What the kernel still holds of the bytes given to a serial port or a socket. Only Linux tells it of a socket."""

import fcntl
import socket
import struct
import termios


def queued_bytes(opened: int | socket.socket, request: int = termios.TIOCOUTQ) -> int:
    """By default, the bytes that a serial driver has not sent, or that a TCP peer has not acknowledged.

    For UDP, it is the memory of the datagrams that have not left.
    """
    return int(struct.unpack("i", fcntl.ioctl(opened, request, bytes(4)))[0])
