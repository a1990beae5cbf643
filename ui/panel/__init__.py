"""The dock panel: profiles, tomograms and time series of what is picked on the map."""
