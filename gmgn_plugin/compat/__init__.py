"""All that only old files and old recipes need."""
