"""Training the neural policy, by gradients through the episode."""
