"""What the map and the signals add to the networks' paths: routes, crosswalks, fences and stop lines."""
