"""The chance that each voltage and loading is past its limit, and how often an estimate calls that wrongly."""
