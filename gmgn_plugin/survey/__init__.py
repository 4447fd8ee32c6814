"""What the training pairs show before any fit. survey.py gathers it."""
