"""Format numbers, tables and SVG figures for tasks and reports. It imports neither."""
