"""The sections of a case with several species."""
