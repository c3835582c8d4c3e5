"""The statistics: a file for each, and the summing of their terms in bounded memory."""
