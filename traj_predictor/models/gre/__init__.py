"""GRE: heatmaps from gated relations between the parts of a scene."""
