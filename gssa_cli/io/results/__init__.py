"""Reading results.csv back, whatever a spreadsheet has done to it."""
