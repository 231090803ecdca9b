"""The one error that decoders raise."""


class MalformedError(Exception):
    """A frame passed its checksum, but its content contradicts itself."""
