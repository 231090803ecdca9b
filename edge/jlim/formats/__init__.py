"""Internal: the receivers' formats and the broadcast's, as bytes in and out with no policy."""
