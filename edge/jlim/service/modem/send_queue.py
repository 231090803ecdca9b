"""What the kernel still holds of the bytes given to a socket. Only Linux tells it this way."""

import fcntl
import socket
import struct
import termios


def queued_bytes(opened: socket.socket) -> int:
    """For TCP, the bytes not yet acknowledged. For UDP, the memory of the datagrams that have not left."""
    return int(struct.unpack("i", fcntl.ioctl(opened, termios.TIOCOUTQ, bytes(4)))[0])
