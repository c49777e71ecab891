"""Models whose margins and persistence change with the month or the hour (Pereira 2017)."""
