"""What every room shares: type aliases, messages, checks of arguments, and workers."""
