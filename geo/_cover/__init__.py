"""The share of each cell of a grid that a polygon covers."""
