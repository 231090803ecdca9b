"""Internal: a board, real or emulated, as `jlim mcu` talks to it."""
