"""Whole particles that hop between cells."""
