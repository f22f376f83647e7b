"""The microsimulation of a whole population, under one risk factor and any diseases."""
