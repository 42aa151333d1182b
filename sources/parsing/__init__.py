"""From cells to readings: the table, its stamps, numbers and units.

Start at `load`, `weather` or `inputs`, which each read one kind of table. The other files are their steps, such as
finding the table (`table`), its stamps (`layout`, `dates`, `zones`, `intervals`) and its values (`numbers`, `units`).
"""
