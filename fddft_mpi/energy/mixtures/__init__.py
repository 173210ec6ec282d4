"""The terms that couple the species of a mixture. `planning.mixtures.models` lists them."""
