"""The reading, layers and pictures of the flood stages."""
