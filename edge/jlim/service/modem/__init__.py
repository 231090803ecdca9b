"""jlim-modem, the program that takes the broadcast from jlimd to a serial modem."""
