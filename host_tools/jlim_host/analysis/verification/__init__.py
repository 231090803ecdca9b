"""Internal: `jlim verify`, which flies the aircraft through a broadcast and scores it against the truth."""
