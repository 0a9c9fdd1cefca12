"""Amounts and ratios of named ions, free of the ions that hide in their lines."""
