"""IA-PTP: a pedestrian's future boxes, from its past and the objects around it."""
