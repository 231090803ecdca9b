"""Internal: `jlim report`. Outcomes become a series and tallies, and those become tables, figures and a page."""
