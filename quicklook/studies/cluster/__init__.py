"""Groups, outliers and principal components of spectra that have no labels."""
