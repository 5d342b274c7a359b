"""Reading, aligning and checking what users bring."""
