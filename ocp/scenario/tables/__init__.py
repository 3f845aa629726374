"""Tables: from the cells of a text file or a workbook to named columns of numbers."""
