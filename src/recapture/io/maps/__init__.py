"""Maps in and out: habitat, density surfaces and waypoints."""
