"""How rows are held, and what each part of them adds to an estimate's error."""
