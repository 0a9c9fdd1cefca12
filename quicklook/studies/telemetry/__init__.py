"""`quicklook telemetry`: what a budget of bytes brings to the ground."""
