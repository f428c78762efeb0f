"""The work of the wildfire stages."""

IGNITIONS = "The probability is that of an ignition in a cell in a year. It is not area burned, and no fire spreads."
