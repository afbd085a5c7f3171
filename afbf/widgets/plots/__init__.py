"""Bokeh plots that are built once and updated in place, so that they keep their zoom."""
