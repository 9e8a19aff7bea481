"""How far a cube can be trusted: its verdict, errors and beam."""
