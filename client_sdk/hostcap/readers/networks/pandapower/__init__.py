"""pandapower nets, and the SimBench grids that come as such."""
