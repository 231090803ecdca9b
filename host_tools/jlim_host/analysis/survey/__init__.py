"""Internal: antenna positions relative to an anchor, from double-differenced carrier phase."""
