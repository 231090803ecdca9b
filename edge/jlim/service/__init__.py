"""Internal: the box's programs, which connect the station to ports, sockets and files."""
