"""One repeat of `rare`: its walkers, their levels and their lines of descent."""
