"""Layout, antennas, path loss, shadowing, fading and the map from SINR to rate."""
