"""`quicklook unmix`: fractions of components in tables or spectra."""
