"""jlim-modem, the program that takes the broadcast from jlimd to a modem or a network."""
