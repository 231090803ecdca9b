"""Internal: the Executive Monitor (EXM), which turns the monitors' findings into one set of checked corrections."""
