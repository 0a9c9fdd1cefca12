"""Whether counts scatter as ions do, and which lines have overloaded the detector."""
