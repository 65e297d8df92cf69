"""Pictures of arrays. Nothing is solved or analysed here."""
