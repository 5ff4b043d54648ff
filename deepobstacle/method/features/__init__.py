"""What an ansatz knows about a point besides its coordinates. A new feature is one file."""
