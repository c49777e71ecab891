"""Reading a record: its axes, its variables, its calendar and its gaps."""
