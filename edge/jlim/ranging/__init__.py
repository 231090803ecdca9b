"""Internal: from pseudorange and carrier to corrections. Tracks, smoothing and the clock adjustment."""
