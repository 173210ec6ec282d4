"""The Python functions that mirror the commands. Every rank calls each, and all get its answer or its error."""
