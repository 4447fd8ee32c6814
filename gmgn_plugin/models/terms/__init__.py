"""The terms that a model adds up: those of the source, and those of low rank."""
