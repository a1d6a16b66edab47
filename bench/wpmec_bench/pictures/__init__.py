"""Pictures of results: an episode beside the oracle's, and where a gap comes from."""
