"""What the analysis finds, as types. JSON is what they turn into at the edge."""
