"""Find the ice model that focuses best."""
