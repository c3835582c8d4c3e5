"""``--record``: a file of every value drawn, from which a run resumes."""
