"""Reading a column's cells as numbers, dates, durations or categories, and inferring which."""
