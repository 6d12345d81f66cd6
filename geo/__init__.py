"""Maps: OpenStreetMap, population, risk, routing and the GeoPackage."""
