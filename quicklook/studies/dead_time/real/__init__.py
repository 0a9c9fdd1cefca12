"""The bench on real shots: an event file's ions are the truth, and a dead time is imposed."""
