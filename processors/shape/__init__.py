"""The shape of a spectrum's lines, measured on its strongest ones."""
