"""Internal: protection levels ahead of time, from an almanac or old ephemerides."""
