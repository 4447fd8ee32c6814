"""Readers of users' files: containers give arrays, names give roles, layout gives axes."""
