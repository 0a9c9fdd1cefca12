"""An exposure in time: alarms, corrections, segments and traces."""
