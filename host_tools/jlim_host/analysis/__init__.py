"""Internal: what is worked out from data: summaries, reports, calibrations, surveys, forecasts and campaigns."""
