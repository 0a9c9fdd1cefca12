"""The products of COSIMA's archive."""
