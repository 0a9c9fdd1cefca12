"""What all delimited text shares: its layout, header, columns and cells."""
