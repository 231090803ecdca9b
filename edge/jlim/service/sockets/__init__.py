"""Both ends of jlimd's two ZeroMQ sockets: the one that publishes, and the one that takes requests."""
