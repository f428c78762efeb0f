"""The reading, layers and pictures of the parametric stages."""
