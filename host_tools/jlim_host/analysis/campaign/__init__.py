"""Internal: `jlim campaign`, which sweeps faults past a station and checks that an aircraft is never misled."""
