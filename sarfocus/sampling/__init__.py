"""Band-limited resampling of records."""
