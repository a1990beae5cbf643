"""All computation. Nothing below this package imports qgis."""
