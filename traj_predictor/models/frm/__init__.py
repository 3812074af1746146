"""FRM: ranked paths for vehicles, from the lane graph and their future relations."""
