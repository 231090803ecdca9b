"""Internal: the speed and memory of each part of the station, beside a baseline measured in the same run."""
