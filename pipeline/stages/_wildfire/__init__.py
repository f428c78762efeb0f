"""The work of the wildfire stages."""
