"""Finding the modes of a system with memory, which leaves steady pairs for the usual recipe."""
