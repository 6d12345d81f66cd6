"""OpenStreetMap: from a file to roads, and what a truck may do on them."""
