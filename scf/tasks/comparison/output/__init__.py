"""A comparison as tables, plots, cube files and a page."""
