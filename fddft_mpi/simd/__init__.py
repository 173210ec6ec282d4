"""Vectors, memory, structs and the compile cache: what all compiled code is built from."""
