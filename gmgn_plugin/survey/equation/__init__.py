"""Finding the equation of second order, if any, that pairs on a line obey."""
