"""Internal: bytes in and out, with no policy: the receivers' formats, and the broadcast's."""
