"""Internal: the messages of the VHF data broadcast."""
