"""The frozen suite, entries, their verification, and the board."""
