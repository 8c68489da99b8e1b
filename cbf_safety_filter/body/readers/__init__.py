"""One reader for each family of shape and gravity files."""
