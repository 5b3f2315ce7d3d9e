"""The regional bound, for sensors so precise that a sliver of one is nearly as good as a whole."""
