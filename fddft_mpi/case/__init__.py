"""Case files: schema, loading, expressions, fields and presets."""
