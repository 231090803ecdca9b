"""Internal: the messages of the VHF data broadcast (VDB).

The format is that of ICAO Annex 10, Volume I, Appendix B 3.6, from excerpts of its 2006 edition and from the asv-gnss
library. RTCA DO-246 was not consulted. Each module says what was checked against published examples, and what is only
from memory.
"""
