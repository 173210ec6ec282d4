"""Reactions between the species of a mixture."""
