"""Pictures of an episode. Matplotlib is loaded only when one is drawn."""
