"""The reading, tables and pictures of the event loss table stages."""
