"""Internal: serial and TCP ports, ZeroMQ sockets and text files."""
