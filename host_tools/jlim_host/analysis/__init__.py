"""Internal: summaries, reports, calibrations, surveys, forecasts, verification and fault campaigns."""
