"""Internal: the real jlimd and jlim-modem, with pseudo-terminals in place of the receivers and the modem."""
