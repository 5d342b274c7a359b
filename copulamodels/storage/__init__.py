"""Results in files: a versioned format with no pickle in it."""
