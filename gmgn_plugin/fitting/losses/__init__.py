"""A loss is called with the number of a step, and has no state, so that runs resume exactly."""
