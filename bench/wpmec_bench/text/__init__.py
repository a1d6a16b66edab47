"""Results as text: numbers as people read them, and tables in which users' names stay text."""
