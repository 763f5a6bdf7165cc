"""What every analysis is made of: its declaration, the evaluation of a case, and the catalogue."""
