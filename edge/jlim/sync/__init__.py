"""Internal: puts several receivers' messages into epochs, live and in a replay. It reads no clock."""
