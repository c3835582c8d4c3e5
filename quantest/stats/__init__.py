"""Pure building blocks: nothing here draws, prints or knows about options."""
