"""Where to measure next: what a run would be worth, and the search for the best."""
