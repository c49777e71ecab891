"""The scores of docs/scores.md. They use none of xwindgen's code, so share none of its mistakes.

Each module has ``judge(record, ensemble)``, which gives a `Result` for each score that applies. All
the record's variables are scored, and the ensemble must be on the record's dates.
"""
