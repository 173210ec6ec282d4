"""Outside files in, arrays out."""
