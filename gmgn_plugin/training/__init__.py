"""From training pairs and settings to a trained model."""
