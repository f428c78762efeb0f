"""The reading, layers and pictures of the earthquake stages."""
