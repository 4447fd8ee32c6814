"""The settings of a run: composed by Hydra from conf/, then checked. Needs no torch."""
