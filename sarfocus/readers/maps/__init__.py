"""Maps of one length, such as a height, as GeoTIFF or netCDF. `sampling` is the way in."""
