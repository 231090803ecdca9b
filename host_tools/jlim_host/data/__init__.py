"""Internal: the laptop's inputs and outputs: captures, recordings, broadcasts, site files, SigMF and a modem's port."""
