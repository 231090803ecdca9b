"""Internal: systems, signals and satellites; time, frames, ephemerides and orbits."""
