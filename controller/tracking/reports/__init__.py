"""What the trains report: which trip each is on, and which trips have none.

A report is read as a claim (`claims`), finds its trip (`matching`), and if it is believed becomes a
sighting (`findings`). The trips that are left are in `absences`.
"""
