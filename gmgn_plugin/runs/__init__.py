"""What a run stores, and what is done with a stored one."""
