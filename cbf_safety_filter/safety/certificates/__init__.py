"""The tube, and one file for each way out."""
