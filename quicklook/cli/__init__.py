"""The commands. Their modules import heavy libraries only inside the functions that run."""
