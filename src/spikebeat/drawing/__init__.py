"""Numbers, tables and SVG figures, from which tasks and reports draw. It knows nothing of either."""
