"""Single ions in the stream: as bytes, which of them are kept, and joined again by a reader."""
