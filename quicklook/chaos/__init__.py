"""Breaking a private copy of the system on purpose, to show that no count is lost."""
