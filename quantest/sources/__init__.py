"""Where values come from. Every source yields batches, and ``opening`` creates them."""
