"""What a command does, from its case to its file."""
